import type { MessageSink, Requester } from "../http/exchange.ts";
import type { ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import type { Services } from "../telemetry/services.ts";

interface WriterOwner {
  readonly stream: StreamInfo;
  readonly settings: HttpSettings;
  readonly services: Services;
  finish(): void;
}

/** The last step of a response, after the filters: adds the proxy's own headers and hands it to the front door. */
export class ResponseWriter implements MessageSink<ResponseHead> {
  headSent = false;
  private closed = false;

  constructor(
    private readonly requester: Requester,
    private readonly owner: WriterOwner,
  ) {}

  onHead(head: ResponseHead, end: boolean): void {
    if (this.closed) return;
    this.headSent = true;
    const { headers } = head;
    if (!headers.has("date")) headers.set("date", new Date(this.owner.services.clock.now()).toUTCString());
    headers.set("server", this.owner.settings.serverName);
    if (end) this.owner.finish();
    this.requester.onHead(head, end);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.closed) return;
    this.owner.stream.bytesSent += chunk.length;
    if (end) this.owner.finish();
    this.requester.onData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.closed) return;
    this.owner.stream.responseTrailers = trailers;
    this.owner.finish();
    this.requester.onTrailers(trailers);
  }

  close(): void {
    this.closed = true;
  }
}
