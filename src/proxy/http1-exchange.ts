import { type FlowControl, LOCAL_RESET, type Requester, type Reset, type Responder } from "../http/exchange.ts";
import { ResponseHead } from "../http/head.ts";
import type { HeaderMap, Spelling } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { Protocol } from "../http/stream-info.ts";
import type { HttpService } from "../runtime/front-door.ts";
import { messageOf } from "../telemetry/logger.ts";
import { PROTOCOL_ERROR } from "../upstream/codec.ts";
import { fieldLines, type MessageWriter } from "../upstream/http1-wire.ts";
import type { Http1Connection } from "./http1-connection.ts";
import { decodeRequest, decodeTrailers, type WireRequest } from "./http1-request.ts";
import { chooseFraming, opensTunnel, type ResponseContext, responseWriter } from "./http1-response.ts";

const EMPTY = Buffer.alloc(0);
const CLIENT_GONE: Reset = Object.freeze({ cause: "connection termination" });

/** A request that a parser has found, whose body waits until it is asked for. */
export interface ParsedRequest extends WireRequest, FlowControl {
  readBody(onChunk: (chunk: Buffer) => void, onEnd: (trailers: readonly string[]) => void): void;
  /** The response has been written. Any more of the body is thrown away. */
  release(): void;
}

/** One request from an HTTP/1.1 client, and its response. */
export class Http1Exchange implements Requester, ResponseContext {
  readonly method: string;
  http10 = false;
  spelling: Spelling | undefined = undefined;
  /** The connection closes after this response. */
  isLast = false;
  private responder: Responder | undefined = undefined;
  private writer: MessageWriter | undefined = undefined;
  private requestEnded = false;
  private responderPaused = false;
  private done = false;

  /** Without a request, the exchange only carries a refusal. */
  constructor(
    private readonly request: ParsedRequest | undefined,
    private readonly connection: Http1Connection,
    private refusal?: LocalReply,
  ) {
    this.method = request?.method ?? "";
  }

  start(service: HttpService): void {
    const { protocol, proxy100Continue } = service.settings;
    const { request } = this;
    this.spelling = protocol.http1.spelling;
    this.http10 = request !== undefined && request.version !== "1.1" && protocol.http1.acceptHttp10;
    const decoded = request && decodeRequest(request, protocol, this.connection.info.tls !== undefined);
    if (decoded instanceof LocalReply) this.refusal = decoded;
    if (request === undefined || decoded === undefined || decoded instanceof LocalReply || this.refusal) {
      this.sendRefusal(service);
      return;
    }
    const { head, bodyLength } = decoded;
    this.isLast = decoded.wantsClose;
    this.requestEnded = bodyLength === 0;
    if (decoded.refusal) {
      this.isLast ||= !protocol.http1StreamErrorOnInvalidMessage;
      service.refuse(this, this.protocol, this.connection.info, decoded.refusal, head);
      return;
    }
    if (!proxy100Continue && head.headers.first("expect")?.toLowerCase() === "100-continue") {
      head.headers.delete("expect");
      this.writeInformational(new ResponseHead(100));
    }
    try {
      const responder = service.open(this, this.protocol, this.connection.info);
      this.responder = responder;
      if (!this.requestEnded) this.readBody(request, responder, bodyLength);
      responder.onHead(head, this.requestEnded);
    } catch (error) {
      this.fail(error);
    }
  }

  /** The request's body is malformed. The client is told, unless its response has begun. */
  refuse(reply: LocalReply, started: boolean): void {
    if (this.done || this.refusal) return;
    this.refusal = reply;
    if (!started) return;
    const { responder } = this;
    this.responder = undefined;
    responder?.reset(PROTOCOL_ERROR);
    if (this.writer) this.reset();
    else this.sendRefusal(this.connection.service);
  }

  onClientGone(): void {
    if (this.done) return;
    this.done = true;
    this.connection.output.flush();
    this.connection.socket.destroy();
    this.responder?.reset(CLIENT_GONE);
  }

  onDrain(): void {
    if (!this.responderPaused || this.done) return;
    this.responderPaused = false;
    this.responder?.resume();
  }

  onInformational(head: ResponseHead): void {
    if (this.connection.service.settings.proxy100Continue) this.writeInformational(head);
  }

  onHead(head: ResponseHead, end: boolean): void {
    if (this.done) return;
    const framing = chooseFraming(head, end, this);
    // As in Envoy, a response that starts before the request has ended is the last on its connection.
    this.isLast ||=
      !this.requestEnded ||
      framing === "raw" ||
      this.connection.asksToLeave() ||
      head.headers.first("connection") === "close";
    try {
      if (opensTunnel(head.status, this.method) && !this.request?.tunnel) throw new Error("no upgrade was asked for");
      this.writer = responseWriter(head, framing, this.isLast, this);
    } catch (error) {
      this.fail(error);
      return;
    }
    this.onData(EMPTY, end);
  }

  onData(chunk: Buffer, end: boolean, trailers = ""): void {
    const { writer } = this;
    if (this.done || writer === undefined) return;
    try {
      writer.count(chunk.length, end);
    } catch (error) {
      this.fail(error);
      return;
    }
    const { output } = this.connection;
    writer.write(output, chunk, end, trailers);
    if (end) {
      this.done = true;
      this.request?.release();
      this.connection.onResponseEnd(this.isLast);
    } else if (!this.responderPaused && output.isFull) {
      this.responderPaused = true;
      this.responder?.pause();
    }
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.done) return;
    try {
      const { enableTrailers } = this.connection.limits.http1;
      this.onData(EMPTY, true, enableTrailers ? fieldLines(trailers, this.spelling) : "");
    } catch (error) {
      this.fail(error);
    }
  }

  pause(): void {
    if (!this.done) this.request?.pause();
  }

  resume(): void {
    if (!this.done) this.request?.resume();
  }

  reset(): void {
    if (this.done) return;
    this.done = true;
    const { socket, output } = this.connection;
    output.flush();
    // An orderly close would pass for the end of such a body. Only TCP has another kind.
    const runsUntilClose = this.writer?.framing === "raw" && !this.request?.tunnel;
    if (runsUntilClose && socket.remotePort !== undefined) socket.resetAndDestroy();
    else socket.destroy();
  }

  private get protocol(): Protocol {
    return this.request === undefined || this.request.version === "1.1" ? "HTTP/1.1" : "HTTP/1.0";
  }

  private writeInformational(head: ResponseHead): void {
    if (this.done || this.http10 || this.writer) return;
    try {
      responseWriter(head, "none", false, this).write(this.connection.output, EMPTY, true);
    } catch (error) {
      this.fail(error);
    }
  }

  private sendRefusal(service: HttpService): void {
    this.isLast = true;
    if (this.refusal) service.refuse(this, this.protocol, this.connection.info, this.refusal);
  }

  private readBody(request: ParsedRequest, responder: Responder, length: number): void {
    let unread = length;
    request.readBody(
      (chunk) => {
        unread -= chunk.length;
        this.requestEnded = unread === 0;
        if (!this.done) responder.onData(chunk, this.requestEnded);
      },
      (raw) => {
        if (this.requestEnded || this.done) return;
        this.requestEnded = true;
        const { limits } = this.connection;
        const trailers = raw.length > 0 && limits.http1.enableTrailers ? decodeTrailers(raw, limits) : undefined;
        if (trailers instanceof LocalReply) this.refuse(trailers, true);
        else if (trailers) responder.onTrailers(trailers);
        else responder.onData(EMPTY, true);
      },
    );
  }

  private fail(error: unknown): void {
    this.connection.services.log.warn(`cannot answer a request: ${messageOf(error)}`);
    this.reset();
    this.responder?.reset(LOCAL_RESET);
  }
}
