import type { Socket } from "node:net";
import type { Requester, Responder } from "../http/exchange.ts";
import { ResponseHead } from "../http/head.ts";
import { CONNECTION_TERMINATION } from "./codec.ts";

const EMPTY = Buffer.alloc(0);

/** Raw bytes both ways between a requester and a socket, which nothing uses afterwards. */
export class Tunnel implements Responder {
  private requesterPaused = false;
  private paused = false;
  private done = false;

  constructor(
    private readonly socket: Socket,
    private readonly requester: Requester,
    private readonly onDone: () => void,
  ) {}

  /** The request asked for this tunnel, so its head goes nowhere. */
  onHead(_head: unknown, end: boolean): void {
    if (end) this.socket.end();
    // The requester is still sending its head.
    queueMicrotask(() => this.open(new ResponseHead(200), EMPTY));
  }

  /** `early` came from the socket along with the head. */
  open(head: ResponseHead, early: Buffer): void {
    const { socket, requester } = this;
    if (this.done) return;
    requester.onHead(head, false);
    if (early.length > 0 && !this.done) requester.onData(early, false);
    socket.on("data", (chunk: Buffer) => {
      if (!this.done) requester.onData(chunk, false);
    });
    socket.on("drain", () => {
      if (!this.requesterPaused || this.done) return;
      this.requesterPaused = false;
      requester.resume();
    });
    socket.once("end", () => {
      if (this.finish()) requester.onData(EMPTY, true);
    });
    socket.once("close", () => {
      if (this.finish()) requester.reset(CONNECTION_TERMINATION);
    });
    if (!this.paused) socket.resume();
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.done || !this.socket.writable) return;
    if (end) this.socket.end(chunk);
    else if (!this.socket.write(chunk) && !this.requesterPaused) {
      this.requesterPaused = true;
      this.requester.pause();
    }
  }

  onTrailers(): void {
    this.onData(EMPTY, true);
  }

  pause(): void {
    this.paused = true;
    this.socket.pause();
  }

  resume(): void {
    this.paused = false;
    if (this.socket.listenerCount("data") > 0) this.socket.resume();
  }

  reset(): void {
    this.finish();
  }

  private finish(): boolean {
    if (this.done) return false;
    this.done = true;
    this.onDone();
    return true;
  }
}
