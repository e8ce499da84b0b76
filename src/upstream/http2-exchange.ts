import { validateHeaderName } from "node:http";
import type { ClientHttp2Stream, IncomingHttpStatusHeader, OutgoingHttpHeaders } from "node:http2";
import type { Requester, Reset, Responder } from "../http/exchange.ts";
import { type RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { PROTOCOL_ERROR } from "./codec.ts";
import type { Http2Connection } from "./http2-connection.ts";
import { decodeFields, encodeFields, exceedsLimits } from "./http2-fields.ts";
import { END_STREAM_FLAG, ErrorCode } from "./http2-session.ts";
import { INLINE_RESPONSE_HEADERS } from "./inline-headers.ts";

const EMPTY = Buffer.alloc(0);
const HEADERS_TOO_LARGE: Reset = Object.freeze({ cause: "remote reset" });

/** One request and its response on an HTTP/2 stream. */
export class Http2Exchange implements Responder {
  private stream: ClientHttp2Stream | undefined = undefined;
  private requestTrailers: HeaderMap | undefined = undefined;
  private responseTrailers: HeaderMap | undefined = undefined;
  private upgrade: string | undefined = undefined;
  private requestSent = false;
  private responseStarted = false;
  private peerEnded = false;
  private requesterPaused = false;
  private done = false;

  constructor(
    private readonly connection: Http2Connection,
    private readonly requester: Requester,
  ) {}

  onHead(head: RequestHead, end: boolean): void {
    if (this.done) return;
    const { session } = this.connection;
    this.upgrade = upgradeOf(head);
    try {
      // Waiting for trailers also stops Node from ending the body cleanly when we reset the stream.
      this.stream = session.request(encodeRequest(head, this.upgrade), { endStream: end, waitForTrailers: !end });
    } catch (error) {
      const gone = session.closed || session.destroyed;
      if (gone) this.connection.owner.onRetired();
      this.fail(gone ? this.connection.closeReason : unsendable(error));
      return;
    }
    this.requestSent = end;
    this.listen(this.stream);
  }

  onData(chunk: Buffer, end: boolean): void {
    const { stream } = this;
    if (this.done || !stream?.writable) return;
    if (chunk.length > 0) stream.write(chunk);
    if (end) stream.end();
    else if (
      !this.requesterPaused &&
      stream.writableNeedDrain &&
      stream.writableLength > this.connection.owner.config.bufferLimitBytes
    ) {
      this.requesterPaused = true;
      this.requester.pause();
    }
  }

  onTrailers(trailers: HeaderMap): void {
    this.requestTrailers = trailers;
    this.onData(EMPTY, true);
  }

  pause(): void {
    if (!this.done) this.stream?.pause();
  }

  resume(): void {
    this.stream?.resume();
  }

  reset(): void {
    if (this.done) return;
    this.done = true;
    const { stream } = this;
    if (stream === undefined) {
      this.connection.owner.onExchangeDone();
      return;
    }
    stream.close(ErrorCode.cancel);
    // If the peer closed the stream with NO_ERROR, Node would wait for ever to finish a write that is under way.
    setImmediate(() => stream.destroy());
  }

  private listen(stream: ClientHttp2Stream): void {
    this.watchForEndOfStream(stream);
    stream.on("headers", (headers: IncomingHttpStatusHeader, _flags: number, raw: string[]) => {
      if (this.admits(raw))
        this.requester.onInformational(
          new ResponseHead(headers[":status"] ?? 0, decodeFields(raw, INLINE_RESPONSE_HEADERS)),
        );
    });
    stream.on("response", (headers: IncomingHttpStatusHeader, flags: number, raw: string[]) => {
      if (this.admits(raw))
        this.onResponse(
          new ResponseHead(headers[":status"] ?? 0, decodeFields(raw, INLINE_RESPONSE_HEADERS)),
          (flags & END_STREAM_FLAG) !== 0,
        );
      stream.on("data", (chunk: Buffer) => {
        this.connection.pinger?.noteActivity();
        if (!this.done) this.requester.onData(chunk, false);
      });
    });
    stream.on("trailers", (_headers: unknown, _flags: number, raw: string[]) => {
      if (this.admits(raw)) this.responseTrailers = decodeFields(raw);
    });
    stream.on("end", () => this.onResponseEnd(stream));
    stream.on("drain", () => {
      if (!this.requesterPaused || this.done) return;
      this.requesterPaused = false;
      this.requester.resume();
    });
    stream.on("wantTrailers", () => this.sendTrailers(stream));
    // A close event follows every error, and the reset code says more.
    stream.on("error", () => {});
    stream.on("close", () => this.onClose(stream));
  }

  /**
   * Node ends the readable side both for END_STREAM and for a reset, even one with the code NO_ERROR. The only sign
   * that tells them apart is that a reset marks the stream closed first.
   */
  private watchForEndOfStream(stream: ClientHttp2Stream): void {
    const push = stream.push;
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk === null && !stream.closed && !stream.destroyed) this.peerEnded = true;
      return push.call(stream, chunk);
    };
  }

  /** Whether to go on with a block of headers. One that is too large fails the exchange. */
  private admits(raw: readonly string[]): boolean {
    this.connection.pinger?.noteActivity();
    if (!this.done && exceedsLimits(raw, this.connection.limits)) this.fail(HEADERS_TOO_LARGE);
    return !this.done;
  }

  private onResponse(head: ResponseHead, end: boolean): void {
    if (this.upgrade !== undefined && head.status === 200) {
      head.status = 101;
      head.headers.set("upgrade", this.upgrade);
      head.headers.set("connection", "upgrade");
    }
    this.responseStarted = true;
    if (end) this.finish();
    this.requester.onHead(head, end);
  }

  private onResponseEnd(stream: ClientHttp2Stream): void {
    if (this.done) return;
    if (!this.peerEnded || !this.responseStarted) {
      stream.destroy();
      return;
    }
    this.finish();
    if (this.responseTrailers) this.requester.onTrailers(this.responseTrailers);
    else this.requester.onData(EMPTY, true);
  }

  private onClose(stream: ClientHttp2Stream): void {
    const { session, owner } = this.connection;
    if (!this.done && this.peerEnded && this.responseStarted) {
      // The whole response arrived while its reader was paused, and then the connection went.
      while (!this.done && stream.readableLength > 0) this.requester.onData(stream.read() as Buffer, false);
      this.onResponseEnd(stream);
    }
    if (session.closed || session.destroyed) owner.onRetired();
    if (!this.done) this.fail(this.reasonFor(stream.rstCode));
    owner.onExchangeDone();
  }

  private reasonFor(code: number): Reset {
    if (code === ErrorCode.refusedStream) return { cause: "remote refused stream reset" };
    if (this.connection.session.destroyed) return this.connection.closeReason;
    if (code === ErrorCode.connect) return { cause: "remote error with CONNECT request" };
    return code === ErrorCode.protocol ? PROTOCOL_ERROR : { cause: "remote reset" };
  }

  private sendTrailers(stream: ClientHttp2Stream): void {
    if (this.done) return;
    try {
      stream.sendTrailers(this.requestTrailers ? encodeFields(this.requestTrailers) : {});
      this.requestSent = true;
    } catch (error) {
      this.fail(unsendable(error));
    }
  }

  /** The response is complete, so whatever is left of the request is not wanted. */
  private finish(): void {
    if (!this.requestSent) this.reset();
    this.done = true;
    this.stream?.resume();
  }

  private fail(reason: Reset): void {
    this.reset();
    this.requester.reset(reason);
  }
}

/** Names the kind of error only, because Node's message may quote a header's value. */
function unsendable(error: unknown): Reset {
  return {
    cause: "local reset",
    detail: `headers cannot be sent over HTTP/2: ${(error as NodeJS.ErrnoException).code}`,
  };
}

/** An upgrade goes out as an extended CONNECT (RFC 8441), and a plain CONNECT has no scheme or path. */
function encodeRequest(head: RequestHead, upgrade: string | undefined): OutgoingHttpHeaders {
  const fields = encodeFields(head.headers);
  // Given a bad name, Node would end the whole session.
  for (const name in fields) validateHeaderName(name);
  fields[":method"] = upgrade === undefined ? head.method : "CONNECT";
  fields[":authority"] = head.authority;
  if (head.method === "CONNECT" && upgrade === undefined) return fields;
  fields[":scheme"] = head.scheme;
  fields[":path"] = head.path;
  if (upgrade !== undefined) {
    fields[":protocol"] = upgrade;
    if (fields["content-length"] === "0") fields["content-length"] = undefined;
  }
  return fields;
}

function upgradeOf({ headers }: RequestHead): string | undefined {
  const upgrade = headers.get("upgrade");
  return upgrade !== undefined && headers.get("connection")?.toLowerCase().includes("upgrade") ? upgrade : undefined;
}
