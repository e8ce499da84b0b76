import type { ServerHttp2Stream } from "node:http2";
import { LOCAL_RESET, type Requester, type Reset, type Responder } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { HttpService } from "../runtime/front-door.ts";
import type { Services } from "../telemetry/services.ts";
import { decodeFields, encodeFields, exceedsLimits, type HeaderLimits } from "../upstream/http2-fields.ts";
import { ErrorCode } from "../upstream/http2-session.ts";

const EMPTY = Buffer.alloc(0);
const CLIENT_GONE: Reset = Object.freeze({ cause: "connection termination" });
const CLIENT_RESET: Reset = Object.freeze({ cause: "remote reset" });
const HEAD_ONLY = Object.freeze({ endStream: true, sendDate: false });
const WITH_BODY = Object.freeze({ endStream: false, sendDate: false });
const WITH_TRAILERS = Object.freeze({ waitForTrailers: true, sendDate: false });
/** How often to look whether the end of an early response has got past flow control. */
const RECHECK_MS = 100;

/** The connection, as one of its streams sees it. */
export interface StreamOwner {
  readonly info: ConnectionInfo;
  readonly services: Services;
  readonly limits: HeaderLimits;
  asksToLeave(): boolean;
  drain(): void;
  onResponseQueued(): void;
  onStreamClosed(exchange: Http2Exchange): void;
}

/** One request from an HTTP/2 client, and its response. */
export class Http2Exchange implements Requester {
  /** When the last of the response was handed to Node, which sends it as flow control allows. */
  queuedAt = Infinity;
  private responder: Responder | undefined = undefined;
  private heldHead: ResponseHead | undefined = undefined;
  private requestTrailers: HeaderMap | undefined = undefined;
  private responseTrailers: HeaderMap | undefined = undefined;
  private relaysInformational = false;
  private awaitsTrailers = false;
  private responderPaused = false;
  private done = false;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly owner: StreamOwner,
    private requestEnded: boolean,
  ) {
    // A reset with the code NO_ERROR is followed by no close event while the request is paused.
    stream.on("aborted", () => this.onClientGone());
    stream.on("close", () => {
      this.onClientGone();
      owner.onStreamClosed(this);
    });
  }

  start(service: HttpService, head: RequestHead): void {
    this.relaysInformational = service.settings.proxy100Continue;
    try {
      const responder = service.open(this, "HTTP/2", this.owner.info);
      this.responder = responder;
      if (!this.requestEnded) this.readBody(responder);
      responder.onHead(head, this.requestEnded);
    } catch (error) {
      this.fail(error);
    }
  }

  /** As in Envoy, an upstream's 1xx reaches the client only with `proxy_100_continue`. */
  onInformational(head: ResponseHead): void {
    if (this.relaysInformational) this.sendInformational(head);
  }

  sendInformational({ status, headers }: ResponseHead): void {
    if (!this.open || this.heldHead || this.stream.headersSent) return;
    const fields = encodeFields(headers);
    fields[":status"] = status;
    try {
      this.stream.additionalHeaders(fields);
    } catch (error) {
      this.fail(error);
    }
  }

  onHead(head: ResponseHead, end: boolean): void {
    if (!this.open) return;
    if (head.headers.first("connection") === "close" || this.owner.asksToLeave()) this.owner.drain();
    this.heldHead = head;
    if (end) {
      if (this.sendHead(HEAD_ONLY)) this.finish();
    } else {
      // A response that ends in this tick has no need of Node's slower way, which leaves room for trailers.
      process.nextTick(() => this.open && this.sendHead(WITH_TRAILERS));
    }
  }

  onData(chunk: Buffer, end: boolean): void {
    if (!this.open || !this.sendHead(end && !this.responseTrailers ? WITH_BODY : WITH_TRAILERS)) return;
    const { stream } = this;
    // Node ends the stream with the head when the method or the status allows no body.
    if (end) {
      if (stream.writable) stream.end(chunk.length > 0 ? chunk : undefined);
      this.finish();
    } else if (stream.writable && chunk.length > 0 && !stream.write(chunk) && !this.responderPaused) {
      this.pauseUntilDrained();
    }
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.done) return;
    this.responseTrailers = trailers;
    this.onData(EMPTY, true);
  }

  pause(): void {
    if (!this.done && !this.requestEnded) this.stream.pause();
  }

  resume(): void {
    if (!this.requestEnded) this.stream.resume();
  }

  reset(): void {
    if (this.done) return;
    if (this.open) this.sendHead(WITH_TRAILERS);
    this.cut();
  }

  /** Resets the stream with INTERNAL_ERROR. Node's `close` would end the body cleanly first. */
  cut(): void {
    this.done = true;
    // What is already written gets its turn, and the stream is not torn down inside one of Node's own callbacks.
    setImmediate(() => this.stream.destroy(new Error("the response was cut short")));
  }

  /** Node marks a stream closed some time before it says so, and throws if it is used in between. */
  private get open(): boolean {
    if (!this.done && (this.stream.closed || this.stream.destroyed)) this.onClientGone();
    return !this.done;
  }

  private onClientGone(): void {
    if (this.done) return;
    const { stream } = this;
    this.cut();
    this.responder?.reset(stream.session?.destroyed === false ? CLIENT_RESET : CLIENT_GONE);
  }

  private readBody(responder: Responder): void {
    const { stream } = this;
    stream.on("data", (chunk: Buffer) => {
      if (this.open) responder.onData(chunk, false);
    });
    stream.on("trailers", (_parsed: unknown, _flags: number, raw: string[]) => {
      if (!exceedsLimits(raw, this.owner.limits)) this.requestTrailers = decodeFields(raw);
      else this.abort();
    });
    // Node ends the readable side for a reset too, but then the stream is no longer open.
    stream.on("end", () => {
      this.requestEnded = true;
      if (!this.open) return;
      if (this.requestTrailers) responder.onTrailers(this.requestTrailers);
      else responder.onData(EMPTY, true);
    });
  }

  /** False if the exchange has failed. */
  private sendHead(options: typeof HEAD_ONLY | typeof WITH_BODY | typeof WITH_TRAILERS): boolean {
    const { heldHead: head, stream } = this;
    if (head === undefined) return true;
    this.heldHead = undefined;
    const fields = encodeFields(head.headers);
    // HTTP/2 accepts an upgrade with 200.
    fields[":status"] = head.status === 101 ? 200 : head.status;
    if (head.status === 101 || head.status === 204) fields["content-length"] = undefined;
    const bodyless = !stream.writable || head.status === 204 || head.status === 205 || head.status === 304;
    try {
      stream.respond(fields, bodyless ? HEAD_ONLY : options);
    } catch (error) {
      this.fail(error);
      return false;
    }
    this.awaitsTrailers = options === WITH_TRAILERS && !bodyless;
    if (this.awaitsTrailers) stream.on("wantTrailers", () => this.sendTrailers());
    return true;
  }

  private sendTrailers(): void {
    try {
      this.stream.sendTrailers(this.responseTrailers ? encodeFields(this.responseTrailers) : {});
      if (!this.requestEnded) this.stopRequestSoon();
    } catch (error) {
      this.fail(error);
    }
  }

  private finish(): void {
    this.done = true;
    this.queuedAt = this.owner.services.clock.monotonic();
    this.owner.onResponseQueued();
    if (this.requestEnded) return;
    const { stream } = this;
    stream.resume();
    if (this.awaitsTrailers) return;
    if (stream.writableFinished) this.stopRequestSoon();
    else stream.once("finish", () => this.stopRequestSoon());
  }

  /** Tells the client that the rest of its request is not wanted (RFC 9113, 8.1), once the whole response is out. */
  private stopRequestSoon(): void {
    const { stream } = this;
    const stop = (): void => {
      if (stream.closed || stream.destroyed) return;
      if (stream.state.localClose === 1) stream.close(ErrorCode.none);
      else {
        const cancel = (): void => timer.cancel();
        const timer = this.owner.services.clock.after(RECHECK_MS, () => {
          stream.off("close", cancel);
          stop();
        });
        stream.on("close", cancel);
      }
    };
    // Node takes one turn of the event loop to queue the last frame, and another to send it.
    setImmediate(() => setImmediate(stop));
  }

  private pauseUntilDrained(): void {
    this.responderPaused = true;
    this.stream.once("drain", () => {
      this.responderPaused = false;
      if (!this.done) this.responder?.resume();
    });
    this.responder?.pause();
  }

  /** Names the kind of error only, because Node's message may quote a header's value. */
  private fail(error: unknown): void {
    const { code, name } = error as NodeJS.ErrnoException;
    this.owner.services.log.warn(`cannot answer a request over HTTP/2: ${code ?? name}`);
    this.abort();
  }

  private abort(): void {
    this.cut();
    this.responder?.reset(LOCAL_RESET);
  }
}
