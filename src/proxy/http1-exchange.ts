import type { IncomingMessage, ServerResponse } from "node:http";
import { LOCAL_RESET, type Requester, type Reset, type Responder } from "../http/exchange.ts";
import { ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { HttpService } from "../runtime/front-door.ts";
import { type Logger, messageOf } from "../telemetry/logger.ts";
import { decodeRequest, decodeTrailers } from "./http1-request.ts";
import { encodeInformational, encodeResponseFields, type Framing } from "./http1-response.ts";

const EMPTY = Buffer.alloc(0);
const CLIENT_GONE: Reset = Object.freeze({ cause: "connection termination" });

/** One request from an HTTP/1.1 client, and its response. */
export class Http1Exchange implements Requester {
  /** The connection closes after this response. */
  isLast = false;
  private responder: Responder | undefined = undefined;
  private framing: Framing | undefined = undefined;
  private requestEnded = false;
  /** What is left of the response's declared length, or NaN if there is none to keep to. */
  private unsent = Number.NaN;
  private responderPaused = false;
  private done = false;

  constructor(
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly log: Logger,
  ) {}

  start(service: HttpService, connection: ConnectionInfo): void {
    const decoded = decodeRequest(this.request);
    if (typeof decoded === "number") {
      this.onHead(new ResponseHead(decoded), true);
      return;
    }
    this.requestEnded = decoded.bodyLength === 0;
    try {
      const responder = service.open(this, this.isHttp10 ? "HTTP/1.0" : "HTTP/1.1", connection);
      this.responder = responder;
      if (!this.requestEnded) this.readBody(responder, decoded.bodyLength);
      responder.onHead(decoded.head, this.requestEnded);
    } catch (error) {
      this.fail(messageOf(error));
    }
  }

  onClientGone(): void {
    if (this.done) return;
    this.done = true;
    this.request.socket.destroy();
    this.responder?.reset(CLIENT_GONE);
  }

  onInformational(head: ResponseHead): void {
    if (this.done || this.isHttp10 || this.framing !== undefined) return;
    try {
      this.request.socket.write(encodeInformational(head), "latin1");
    } catch (error) {
      this.fail(messageOf(error));
    }
  }

  onHead(head: ResponseHead, end: boolean): void {
    if (this.done) return;
    const { response } = this;
    this.framing = this.chooseFraming(head, end);
    // As in Envoy, a response that starts before the request has ended is the last on its connection.
    const last = this.isLast || !this.requestEnded || !response.shouldKeepAlive || this.isHttp10;
    response.sendDate = false;
    response.removeHeader("connection");
    try {
      response.writeHead(head.status, encodeResponseFields(head, this.framing, last));
    } catch (error) {
      this.fail(messageOf(error));
      return;
    }
    // An empty write sends the head as latin1, in one packet with any chunk of this tick. `flushHeaders` does neither.
    this.onData(EMPTY, end);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.done) return;
    this.unsent -= chunk.length;
    if (this.unsent < 0 || (end && this.unsent > 0)) {
      this.fail("the response body does not match its content-length");
    } else if (end) {
      this.done = true;
      this.response.end(chunk.length > 0 ? chunk : undefined);
      if (!this.requestEnded) this.request.resume();
    } else if (!this.response.write(chunk) && !this.responderPaused) {
      this.pauseUntilDrained();
    }
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.done) return;
    try {
      this.response.addTrailers([...trailers]);
    } catch (error) {
      this.fail(messageOf(error));
    }
    this.onData(EMPTY, true);
  }

  pause(): void {
    if (!this.done) this.request.pause();
  }

  resume(): void {
    this.request.resume();
  }

  reset(): void {
    if (this.done) return;
    this.done = true;
    const { socket } = this.request;
    while (socket.writableCorked > 0) socket.uncork();
    // An orderly close would pass for the end of such a body. Only TCP has another kind.
    if (this.framing === "until close" && socket.remotePort !== undefined) socket.resetAndDestroy();
    else socket.destroy();
  }

  private get isHttp10(): boolean {
    return this.request.httpVersion !== "1.1";
  }

  private readBody(responder: Responder, length: number): void {
    const { request } = this;
    let unread = length;
    request.on("data", (chunk: Buffer) => {
      unread -= chunk.length;
      this.requestEnded = unread === 0;
      if (!this.done) responder.onData(chunk, this.requestEnded);
    });
    request.on("end", () => {
      if (this.requestEnded || this.done) return;
      this.requestEnded = true;
      if (request.rawTrailers.length > 0) responder.onTrailers(decodeTrailers(request.rawTrailers));
      else responder.onData(EMPTY, true);
    });
  }

  private chooseFraming({ status, headers }: ResponseHead, end: boolean): Framing {
    if (this.request.method === "HEAD" || status === 204 || status === 304) return "as declared";
    const length = headers.first("content-length");
    if (length !== undefined) {
      this.unsent = Number(length);
      return "as declared";
    }
    if (end) return "empty";
    return this.isHttp10 ? "until close" : "chunked";
  }

  private pauseUntilDrained(): void {
    this.responderPaused = true;
    this.response.once("drain", () => {
      this.responderPaused = false;
      if (!this.done) this.responder?.resume();
    });
    this.responder?.pause();
  }

  private fail(problem: string): void {
    this.log.warn(`cannot answer a request: ${problem}`);
    this.reset();
    this.responder?.reset(LOCAL_RESET);
  }
}
