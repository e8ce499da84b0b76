import type { Dispatcher } from "undici";
import { ResponseHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import { CONNECTION_TERMINATION, PROTOCOL_ERROR } from "./codec.ts";
import { isHopByHop } from "./hop-by-hop.ts";
import type { Http1Connection } from "./http1-connection.ts";
import type { Http1Exchange } from "./http1-exchange.ts";

const EMPTY = Buffer.alloc(0);

/** Uses undici's raw callbacks, since the newer ones parse every header into an object first. */
export class ResponseReader implements Dispatcher.DispatchHandler {
  resume: (() => void) | undefined = undefined;
  private written = false;
  /** NaN when the response declares no length. */
  private remaining = Number.NaN;

  constructor(
    private readonly exchange: Http1Exchange,
    private readonly connection: Http1Connection,
    private readonly headOnly: boolean,
  ) {}

  onConnect(): void {
    this.written = true;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    const { exchange } = this;
    if (exchange.done) return true;
    const head = new ResponseHead(status, decodeFields(raw));
    const coding = head.headers.get("transfer-encoding");
    if (status < 100 || status === 101 || (coding !== undefined && coding.toLowerCase() !== "chunked")) {
      this.connection.close();
      exchange.onFailure(PROTOCOL_ERROR);
      return true;
    }
    head.headers.deleteIf(isHopByHop);
    if (status < 200) {
      exchange.requester.onInformational(head);
      return true;
    }
    this.resume = resume;
    this.remaining = Number(head.headers.first("content-length"));
    const end = this.headOnly || status === 204 || status === 304 || this.remaining === 0;
    if (end) exchange.finish();
    exchange.requester.onHead(head, end);
    return exchange.done || !exchange.paused;
  }

  onData(chunk: Buffer): boolean {
    const { exchange } = this;
    if (!exchange.done && chunk.length > 0) {
      this.remaining -= chunk.length;
      if (this.remaining === 0) exchange.finish();
      exchange.requester.onData(chunk, this.remaining === 0);
    }
    return exchange.done || !exchange.paused;
  }

  onComplete(raw: readonly (Buffer | string)[] | null): void {
    const { exchange } = this;
    if (exchange.done) return;
    // undici takes a reset for the end of a body that runs until the connection closes.
    if (this.connection.wasCut) {
      exchange.onFailure(CONNECTION_TERMINATION);
      return;
    }
    exchange.finish();
    if (raw !== null && raw.length > 0) exchange.requester.onTrailers(decodeFields(raw));
    else exchange.requester.onData(EMPTY, true);
  }

  onError(error: NodeJS.ErrnoException): void {
    const { exchange } = this;
    if (exchange.done) return;
    if (error.code === "UND_ERR_INVALID_ARG" || error.code === "UND_ERR_NOT_SUPPORTED") {
      exchange.onFailure({ cause: "local reset", detail: error.message });
    } else if (error.code === "UND_ERR_REQ_CONTENT_LENGTH_MISMATCH") {
      this.connection.close();
      exchange.onFailure({ cause: "local reset", detail: error.message });
    } else if (this.written) {
      this.connection.close();
      exchange.onFailure(isMalformedResponse(error) ? PROTOCOL_ERROR : CONNECTION_TERMINATION);
    } else exchange.move();
  }
}

function isMalformedResponse(error: NodeJS.ErrnoException): boolean {
  if (error.name === "HTTPParserError") return !error.message.includes("Invalid EOF state");
  return (
    error.code === "UND_ERR_HEADERS_OVERFLOW" || error.message === "bad response" || error.message === "bad upgrade"
  );
}

function decodeFields(raw: readonly (Buffer | string)[]): HeaderMap {
  const fields: string[] = [];
  for (let at = 0; at < raw.length; at += 2) {
    fields.push((raw[at] as Buffer).toString("latin1").toLowerCase(), raw[at + 1]?.toString("latin1") ?? "");
  }
  return new HeaderMap(fields);
}
