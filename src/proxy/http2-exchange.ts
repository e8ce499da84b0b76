import type { Timer } from "../http/clock.ts";
import { LOCAL_RESET, type Requester, type Reset, type Responder } from "../http/exchange.ts";
import { type RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { ErrorCode } from "../http2/frames.ts";
import type { HeaderBlock } from "../http2/header-block.ts";
import type { Stream, StreamEnd, StreamListener } from "../http2/stream.ts";
import type { HttpService } from "../runtime/front-door.ts";
import type { Services } from "../telemetry/services.ts";
import { decodeFields, encodeFields, exceedsLimits } from "../upstream/http2-fields.ts";
import { decodeRequest } from "./http2-request.ts";

const CLIENT_GONE: Reset = Object.freeze({ cause: "connection termination" });
const CLIENT_RESET: Reset = Object.freeze({ cause: "remote reset" });
/** How much of a response may wait for the client before its source is paused. */
const QUEUE_BYTES = 64 * 1024;

/** The connection, as one of its streams sees it. */
export interface StreamOwner {
  readonly info: ConnectionInfo;
  readonly services: Services;
  asksToLeave(): boolean;
  drain(): void;
  onStreamClosed(): void;
}

/** One request from an HTTP/2 client, and its response. */
export class Http2Exchange implements Requester, StreamListener {
  private responder: Responder | undefined = undefined;
  private flushTimer: Timer | undefined = undefined;
  private answersHead = false;
  private headSent = false;
  private responderPaused = false;
  private done = false;

  constructor(
    private readonly stream: Stream,
    private readonly service: HttpService,
    private readonly owner: StreamOwner,
  ) {}

  onHeaders(block: HeaderBlock, end: boolean): void {
    const head = this.admit(block);
    if (head === undefined) {
      this.refuse();
      return;
    }
    if (!this.service.settings.proxy100Continue && head.headers.get("expect")?.toLowerCase() === "100-continue") {
      head.headers.delete("expect");
      this.sendHead(new ResponseHead(100), false);
    }
    this.answersHead = head.method === "HEAD";
    this.responder = this.service.open(this, "HTTP/2", this.owner.info);
    this.responder.onHead(head, end);
  }

  onBody(chunk: Buffer, end: boolean): void {
    if (!this.done) this.responder?.onData(chunk, end);
  }

  onTrailerBlock(block: HeaderBlock): void {
    if (this.done) return;
    if (exceedsLimits(block, this.service.settings.protocol)) this.refuse();
    else this.responder?.onTrailers(decodeFields(block));
  }

  onDrain(): void {
    if (!this.responderPaused) return;
    this.responderPaused = false;
    this.responder?.resume();
  }

  onClosed(end: StreamEnd): void {
    const { done } = this;
    this.done = true;
    this.flushTimer?.cancel();
    if (!done) this.responder?.reset(end === "disconnected" ? CLIENT_GONE : CLIENT_RESET);
    this.owner.onStreamClosed();
  }

  /** As in Envoy, an upstream's 1xx reaches the client only with `proxy_100_continue`. */
  onInformational(head: ResponseHead): void {
    if (!this.done && !this.headSent && this.service.settings.proxy100Continue) this.sendHead(head, false);
  }

  onHead(head: ResponseHead, end: boolean): void {
    if (this.done) return;
    const { status, headers } = head;
    if (headers.first("connection") === "close" || this.owner.asksToLeave()) this.owner.drain();
    if (status === 101 || status === 204) headers.delete("content-length");
    this.headSent = true;
    this.done = end || this.answersHead || status === 204 || status === 205 || status === 304;
    this.sendHead(head, this.done);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.done) return;
    this.done = end;
    this.stream.sendData(chunk, end);
    if (end) this.watchFlushing();
    else if (this.stream.queuedBytes > QUEUE_BYTES && !this.responderPaused) {
      this.responderPaused = true;
      this.responder?.pause();
    }
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.done) return;
    this.done = true;
    const fields = this.encode(trailers, []);
    if (fields !== undefined) this.stream.sendTrailers(fields);
    this.watchFlushing();
  }

  pause(): void {
    this.stream.pause();
  }

  resume(): void {
    this.stream.resume();
  }

  reset(): void {
    if (!this.done) this.cut();
  }

  private admit(block: HeaderBlock): RequestHead | undefined {
    const { protocol } = this.service.settings;
    if (exceedsLimits(block, protocol)) return undefined;
    const head = decodeRequest(block);
    const fieldCount = head.headers.size;
    if (protocol.headersWithUnderscores !== "ALLOW") head.headers.deleteIf((name) => name.includes("_"));
    return protocol.headersWithUnderscores === "REJECT_REQUEST" && head.headers.size < fieldCount ? undefined : head;
  }

  private sendHead({ status, headers }: ResponseHead, end: boolean): void {
    // HTTP/2 accepts an upgrade with 200.
    const fields = this.encode(headers, [":status", String(status === 101 ? 200 : status)]);
    if (fields !== undefined) this.stream.sendHeaders(fields, end);
  }

  /** Nothing if the exchange has failed. */
  private encode(headers: HeaderMap, pseudoFields: string[]): string[] | undefined {
    const fields = encodeFields(headers, pseudoFields);
    if (fields !== undefined) return fields;
    this.owner.services.log.warn("cannot answer a request over HTTP/2: a header is not valid");
    this.abort();
    return undefined;
  }

  /** As in Envoy, a client has the stream idle timeout to take the rest of a complete response. */
  private watchFlushing(): void {
    if (this.stream.queuedBytes === 0) return;
    const { streamIdleTimeoutMs } = this.service.settings;
    if (streamIdleTimeoutMs === 0) return;
    this.flushTimer = this.owner.services.clock.after(streamIdleTimeoutMs, () => this.cut());
  }

  private cut(): void {
    this.done = true;
    this.stream.reset(ErrorCode.internal);
  }

  /** Like `abort`, for a fault that counts against the client. */
  private refuse(): void {
    this.done = true;
    this.stream.refuse(ErrorCode.internal);
    this.responder?.reset(LOCAL_RESET);
  }

  private abort(): void {
    this.cut();
    this.responder?.reset(LOCAL_RESET);
  }
}
