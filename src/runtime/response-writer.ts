import type { MessageSink, Requester } from "../http/exchange.ts";
import type { ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import { appendToList } from "./request-headers.ts";
import type { StreamContext } from "./stream-context.ts";
import type { StreamTimers } from "./stream-timers.ts";

interface WriterOwner {
  readonly stream: StreamInfo;
  readonly settings: HttpSettings;
  readonly context: StreamContext;
  readonly timers: StreamTimers;
  countResponse(status: number): void;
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

  onInformational(head: ResponseHead): void {
    if (this.closed || this.headSent) return;
    this.owner.timers.noteActivity();
    this.owner.countResponse(head.status);
    this.requester.onInformational(head);
  }

  onHead(head: ResponseHead, end: boolean): void {
    if (this.closed) return;
    this.headSent = true;
    this.owner.countResponse(head.status);
    this.addOwnHeaders(head.headers);
    this.owner.timers.noteResponseStart();
    this.progress(end);
    this.requester.onHead(head, end);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.closed) return;
    this.owner.stream.bytesSent += chunk.length;
    this.progress(end);
    this.requester.onData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.closed) return;
    this.owner.stream.responseTrailers = trailers;
    this.complete();
    this.requester.onTrailers(trailers);
  }

  close(): void {
    this.closed = true;
  }

  private progress(end: boolean): void {
    if (end) this.complete();
    else this.owner.timers.noteActivity();
  }

  private complete(): void {
    const { record } = this.owner.stream;
    if (record !== undefined) record.responseEndMs = record.elapsedMs();
    this.owner.finish();
  }

  private addOwnHeaders(headers: HeaderMap): void {
    const { settings, context, stream } = this.owner;
    const { serverHeader } = settings;
    if (!headers.has("date")) headers.append("date", context.date.now());
    if (serverHeader === "OVERWRITE" || (serverHeader === "APPEND_IF_ABSENT" && !headers.has("server"))) {
      headers.set("server", settings.serverName);
    }
    const asked = stream.request.headers;
    if (settings.requestId.alwaysInResponse || (stream.internal && asked.has("x-envoy-force-trace"))) {
      const id = asked.get("x-request-id");
      if (id !== undefined) headers.set("x-request-id", id);
    }
    if (settings.via !== undefined) appendToList(headers, "via", settings.via, ", ");
  }
}
