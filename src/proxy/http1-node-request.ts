import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { ParsedRequest } from "./http1-exchange.ts";

function withLowerCaseNames(fields: readonly string[]): string[] {
  return fields.map((text, at) => (at % 2 === 0 ? text.toLowerCase() : text));
}

abstract class NodeHead {
  readonly method: string;
  readonly target: string;
  readonly version: string;
  readonly fields: readonly string[];
  private readonly rawFields: readonly string[];

  constructor(message: IncomingMessage) {
    this.method = message.method ?? "";
    this.target = message.url ?? "";
    this.version = message.httpVersion;
    this.fields = withLowerCaseNames(message.rawHeaders);
    this.rawFields = message.rawHeaders;
  }

  get sentNames(): string[] {
    return this.rawFields.filter((_, at) => at % 2 === 0);
  }
}

export class NodeRequest extends NodeHead implements ParsedRequest {
  readonly tunnel = false;

  constructor(
    private readonly message: IncomingMessage,
    private readonly response: ServerResponse,
  ) {
    super(message);
  }

  readBody(onChunk: (chunk: Buffer) => void, onEnd: (trailers: readonly string[]) => void): void {
    this.message.on("data", onChunk).on("end", () => onEnd(withLowerCaseNames(this.message.rawTrailers)));
  }

  pause(): void {
    this.message.pause();
  }

  resume(): void {
    this.message.resume();
  }

  release(): void {
    this.message.resume();
    // Node keeps each request until its response finishes. One that never got its turn goes with the socket.
    if (this.response.socket) this.response.emit("finish");
  }
}

/** An upgrade or a CONNECT, whose body is the rest of the connection. */
export class NodeTunnelRequest extends NodeHead implements ParsedRequest {
  readonly tunnel = true;
  private readonly socket: Socket;

  constructor(message: IncomingMessage, early: Buffer) {
    super(message);
    this.socket = message.socket;
    if (early.length > 0) this.socket.unshift(early);
  }

  readBody(onChunk: (chunk: Buffer) => void): void {
    this.socket.on("data", onChunk);
  }

  pause(): void {
    this.socket.pause();
  }

  resume(): void {
    this.socket.resume();
  }

  release(): void {
    this.socket.resume();
  }
}
