import { ResponseHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import { isHopByHop } from "../http/hop-by-hop.ts";
import { asSent } from "../http1/name-spelling.ts";
import { PROTOCOL_ERROR } from "./codec.ts";
import type { Http1Connection } from "./http1-connection.ts";
import type { Http1Exchange } from "./http1-exchange.ts";
import { addReceivedField, INLINE_RESPONSE_HEADERS } from "./inline-headers.ts";

const EMPTY = Buffer.alloc(0);

/** Envoy's rules for a response, between any parser and the requester. Fields come with names in lower case. */
export class ResponseRelay {
  /** The final head has come. */
  begun = false;
  chunked = false;
  /** The upstream's `keep-alive` header. */
  keepAliveHint: string | undefined = undefined;
  /** When case is preserved, the parser sets this before each head: its names as they were sent. */
  sentNames: readonly string[] | undefined = undefined;
  /** Negative when the response declares no length. */
  private remaining = -1;

  constructor(
    readonly exchange: Http1Exchange,
    readonly method: string,
    private readonly wantsTunnel: boolean,
  ) {}

  opensTunnel(status: number): boolean {
    return status === 101 || (this.method === "CONNECT" && status >= 200 && status < 300);
  }

  /** `early` came along with the head. */
  onTunnel(connection: Http1Connection, status: number, fields: readonly string[], early: Buffer): void {
    const headers = this.headersOf(fields);
    headers.deleteIf(status === 101 ? isNotForUpgrade : isHopByHop);
    if (this.wantsTunnel) this.exchange.startTunnel(connection, new ResponseHead(status, headers), early);
    else this.exchange.onFailure(PROTOCOL_ERROR);
  }

  onInformational(status: number, fields: readonly string[]): void {
    const headers = this.headersOf(fields);
    headers.deleteIf(isHopByHop);
    this.exchange.requester.onInformational(new ResponseHead(status, headers));
  }

  onHead(status: number, fields: readonly string[]): void {
    const { exchange } = this;
    const headers = this.headersOf(fields);
    const coding = headers.first("transfer-encoding");
    const length = headers.first("content-length");
    this.chunked = coding?.toLowerCase() === "chunked";
    this.remaining = length === undefined ? -1 : Number(length);
    if (
      status < 200 ||
      (coding !== undefined && !this.chunked) ||
      headers.size > exchange.options.maxHeadersCount ||
      (status === 204 && (this.chunked || this.remaining > 0))
    ) {
      exchange.onFailure(PROTOCOL_ERROR);
      return;
    }
    this.begun = true;
    this.keepAliveHint = headers.first("keep-alive");
    headers.deleteIf(isHopByHop);
    if (status === 204) headers.delete("content-length");
    const end = this.method === "HEAD" || status === 204 || status === 304 || this.remaining === 0;
    if (end) exchange.finish();
    exchange.requester.onHead(new ResponseHead(status, headers), end);
  }

  onData(chunk: Buffer): void {
    const { exchange } = this;
    if (exchange.done) return;
    if (this.remaining > 0) this.remaining -= chunk.length;
    if (this.remaining === 0) exchange.finish();
    exchange.requester.onData(chunk, this.remaining === 0);
  }

  onEnd(trailers: readonly string[]): void {
    const { exchange } = this;
    if (exchange.done) return;
    exchange.finish();
    if (trailers.length > 0 && exchange.options.http1.enableTrailers)
      exchange.requester.onTrailers(joinRepeats(trailers));
    else exchange.requester.onData(EMPTY, true);
  }

  private headersOf(fields: readonly string[]): HeaderMap {
    const headers = joinRepeats(fields);
    const { preserveCase } = this.exchange.options.http1;
    if (preserveCase) headers.spelling = asSent(this.sentNames ?? [], preserveCase);
    return headers;
  }
}

function isNotForUpgrade(name: string): boolean {
  return isHopByHop(name) && name !== "connection" && name !== "upgrade";
}

function joinRepeats(fields: readonly string[]): HeaderMap {
  const headers = new HeaderMap();
  for (let at = 0; at < fields.length; at += 2) {
    addReceivedField(headers, fields[at] as string, fields[at + 1] as string, INLINE_RESPONSE_HEADERS);
  }
  return headers;
}
