import type { Requester, Reset, Responder } from "../http/exchange.ts";
import { type RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { NOT_FIELD_TEXT } from "../http1/syntax.ts";
import { ErrorCode } from "../http2/frames.ts";
import type { HeaderBlock } from "../http2/header-block.ts";
import type { Stream, StreamEnd, StreamListener } from "../http2/stream.ts";
import { PROTOCOL_ERROR } from "./codec.ts";
import type { Http2Connection } from "./http2-connection.ts";
import { decodeFields, encodeFields, exceedsLimits } from "./http2-fields.ts";
import { INLINE_RESPONSE_HEADERS } from "./inline-headers.ts";

const REMOTE_RESET: Reset = Object.freeze({ cause: "remote reset" });
const UNSENDABLE: Reset = Object.freeze({ cause: "local reset", detail: "a header cannot be sent over HTTP/2" });

/** One request and its response on an HTTP/2 stream. */
export class Http2Exchange implements Responder, StreamListener {
  private stream: Stream | undefined = undefined;
  private upgrade: string | undefined = undefined;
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
    const method = this.upgrade === undefined ? head.method : "CONNECT";
    const fields = encodeRequest(head, method, this.upgrade);
    if (session.goingAway) {
      this.connection.owner.onRetired();
      this.fail(this.connection.closeReason);
    } else if (fields === undefined) this.fail(UNSENDABLE);
    else {
      this.stream = session.open(method, this);
      this.stream.sendHeaders(fields, end);
      if (session.isBackedUp) this.connection.owner.onRetired();
    }
  }

  onData(chunk: Buffer, end: boolean): void {
    const { stream } = this;
    if (this.done || stream === undefined) return;
    stream.sendData(chunk, end);
    if (end || this.requesterPaused || stream.queuedBytes <= this.connection.owner.config.bufferLimitBytes) return;
    this.requesterPaused = true;
    this.requester.pause();
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.done) return;
    const fields = encodeFields(trailers, []);
    if (fields === undefined) this.fail(UNSENDABLE);
    else this.stream?.sendTrailers(fields);
  }

  pause(): void {
    this.stream?.pause();
  }

  resume(): void {
    this.stream?.resume();
  }

  /** Also follows a whole response, when whatever is left of the request is not wanted. */
  reset(): void {
    if (this.done) return;
    this.done = true;
    if (this.stream === undefined) this.connection.owner.onExchangeDone();
    else this.stream.reset(ErrorCode.cancel);
  }

  onHeaders(block: HeaderBlock, end: boolean): void {
    if (!this.admits(block)) return;
    const head = new ResponseHead(block.status ?? 0, decodeFields(block, INLINE_RESPONSE_HEADERS));
    if (head.status < 200) {
      this.requester.onInformational(head);
      return;
    }
    if (this.upgrade !== undefined && head.status === 200) {
      head.status = 101;
      head.headers.set("upgrade", this.upgrade);
      head.headers.set("connection", "upgrade");
    }
    if (end) this.reset();
    this.requester.onHead(head, end);
  }

  onBody(chunk: Buffer, end: boolean): void {
    this.connection.pinger?.noteActivity();
    if (end) this.reset();
    this.requester.onData(chunk, end);
  }

  onTrailerBlock(block: HeaderBlock): void {
    if (!this.admits(block)) return;
    this.reset();
    this.requester.onTrailers(decodeFields(block));
  }

  onDrain(): void {
    if (!this.requesterPaused) return;
    this.requesterPaused = false;
    this.requester.resume();
  }

  onClosed(end: StreamEnd): void {
    if (!this.done) {
      this.done = true;
      this.requester.reset(this.reasonFor(end));
    }
    this.connection.owner.onExchangeDone();
  }

  /** Whether to go on with a block of headers. One that is too large fails the exchange. */
  private admits(block: HeaderBlock): boolean {
    this.connection.pinger?.noteActivity();
    if (exceedsLimits(block, this.connection.limits)) this.fail(REMOTE_RESET);
    return !this.done;
  }

  private reasonFor(end: StreamEnd): Reset {
    if (end === "disconnected") return this.connection.closeReason;
    if (end === ErrorCode.refusedStream) return { cause: "remote refused stream reset" };
    if (end === ErrorCode.connect) return { cause: "remote error with CONNECT request" };
    return end === ErrorCode.protocol ? PROTOCOL_ERROR : REMOTE_RESET;
  }

  private fail(reason: Reset): void {
    this.reset();
    this.requester.reset(reason);
  }
}

/** An upgrade goes out as an extended CONNECT (RFC 8441), and a plain CONNECT has no scheme or path. */
function encodeRequest(head: RequestHead, method: string, upgrade: string | undefined): string[] | undefined {
  const fields = [":method", method, ":authority", head.authority];
  if (method !== "CONNECT" || upgrade !== undefined) fields.push(":scheme", head.scheme, ":path", head.path);
  // A filter may have written any of these, and the next hop may put them in an HTTP/1.1 head.
  for (let at = 1; at < fields.length; at += 2) if (NOT_FIELD_TEXT.test(fields[at] as string)) return undefined;
  if (upgrade === undefined) return encodeFields(head.headers, fields);
  if (NOT_FIELD_TEXT.test(upgrade)) return undefined;
  fields.push(":protocol", upgrade);
  const headers = head.headers.clone();
  if (headers.get("content-length") === "0") headers.delete("content-length");
  return encodeFields(headers, fields);
}

function upgradeOf({ headers }: RequestHead): string | undefined {
  const upgrade = headers.get("upgrade");
  return upgrade !== undefined && headers.get("connection")?.toLowerCase().includes("upgrade") ? upgrade : undefined;
}
