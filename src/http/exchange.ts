import type { RequestHead, ResponseHead } from "./head.ts";
import type { HeaderMap } from "./header-map.ts";

/** Takes one HTTP message: a head, any number of chunks, then perhaps trailers, which end it. */
export interface MessageSink<Head> {
  onHead(head: Head, end: boolean): void;
  /**
   * The sink owns the chunk from here on, and may recycle it: a caller that keeps it too calls `ChunkPool.share` first.
   * It may be empty when `end` is true.
   */
  onData(chunk: Buffer, end: boolean): void;
  onTrailers(trailers: HeaderMap): void;
}

/** Back-pressure. Calls do not nest, and a little data may still arrive after `pause`. */
export interface FlowControl {
  pause(): void;
  resume(): void;
}

/** Why an exchange was cut short, in the words that Envoy puts in its local replies. */
export type ResetCause =
  | "local reset"
  | "remote reset"
  | "remote refused stream reset"
  | "local connection failure"
  | "remote connection failure"
  | "connection timeout"
  | "connection termination"
  | "protocol error"
  | "remote error with CONNECT request"
  | "overflow";

export interface Reset {
  readonly cause: ResetCause;
  readonly detail?: string;
}

export const LOCAL_RESET: Reset = Object.freeze({ cause: "local reset" });

/**
 * One of the two parties to an exchange, as the other sees it: send it a message, slow the message that it sends
 * back, or cut the exchange. No method throws, and calls after the exchange has ended are ignored.
 */
export interface Party<Head> extends MessageSink<Head>, FlowControl {
  reset(reason: Reset): void;
}

/** The party that takes the request: the engine to a front door, an upstream codec to the router. */
export type Responder = Party<RequestHead>;

/**
 * The party that takes the response. A complete response ends the exchange, even when the request is unfinished:
 * the codec at each edge then stops the rest of the request as its protocol requires.
 */
export interface Requester extends Party<ResponseHead> {
  /** A 1xx head other than 101, which is final and arrives through `onHead`. */
  onInformational(head: ResponseHead): void;
}
