/// <reference types="node" preserve="true" />
// The part of src/registry/filter.ts that is promised to filter authors. The objects behind it are the engine's own.
import type {
  Address,
  ClusterRequest,
  ClusterResponse,
  HeaderMap,
  JsonObject,
  RequestHead,
  ResponseHead,
} from "./http-types.ts";
import type { Reply } from "./reply.ts";

/** A request filter runs once. An attempt filter is built afresh for each try at an upstream. */
export type Placement = "request" | "attempt";

/** Nothing lets the message go on, a reply ends the request, and a promise holds the message until it settles. */
type Outcome<Replacement = never> = void | Reply | Replacement | Promise<void | Reply | Replacement>;

/** Response hooks run in the reverse of the chain's order. Heads and trailers are edited in place. */
export interface FilterHooks {
  /** The most bytes that the body hooks may be given. By default the listener's buffer limit. */
  readonly bufferLimit?: number;
  onRequestHeaders?(head: RequestHead, end: boolean): Outcome;
  /** Sees each chunk as it passes, and may replace it with one chunk or with several over time. */
  onRequestChunk?(chunk: Buffer, end: boolean): Outcome<Buffer | AsyncIterable<Buffer>>;
  /** Holds the request until its whole body is here, and may replace the body. `content-length` is kept right. */
  onRequestBody?(body: Buffer, head: RequestHead): Outcome<Buffer>;
  onRequestTrailers?(trailers: HeaderMap): Outcome;
  onResponseHeaders?(head: ResponseHead, end: boolean): Outcome;
  onResponseChunk?(chunk: Buffer, end: boolean): Outcome<Buffer | AsyncIterable<Buffer>>;
  onResponseBody?(body: Buffer, head: ResponseHead): Outcome<Buffer>;
  onResponseTrailers?(trailers: HeaderMap): Outcome;
  /** The request, or the attempt, is over, however it ended. */
  onDone?(): void;
}

export interface Attempt {
  /** The first attempt is 1. */
  readonly number: number;
  readonly host: Address;
  readonly cluster: string;
  /** How the attempt before ended: with a response's `status`, or with a `failure`. */
  readonly previous: Readonly<{ status?: number; failure?: string; host: Address; cluster: string }> | undefined;
  /**
   * From `onResponseHeaders` or `onResponseBody`: drops this response and tries again once the hook has finished.
   * If no retry is possible it gives false, and the response goes on.
   */
  retry(options?: { readonly cluster?: string }): boolean;
}

export interface Stream {
  readonly request: Readonly<RequestHead>;
  /** Absent until the final response has begun. */
  readonly response: Readonly<ResponseHead> | undefined;
  /** The connection's peer, or the address in `x-forwarded-for` where that is trusted. */
  readonly client: Address;
  readonly routeName: string | undefined;
  readonly clusterName: string | undefined;
  /** Envoy's dynamic metadata, by namespace. Later filters, matchers and format strings read it. */
  readonly metadata: Map<string, JsonObject>;
  readonly filterState: Map<string, string>;
}

export interface Services {
  readonly log: Readonly<Record<"debug" | "info" | "warn" | "error", (message: string) => void>>;
  /** `now` is in milliseconds since the epoch. */
  readonly clock: { now(): number };
}

/** What a filter's state may use for as long as its config lives. */
export interface FilterScope extends Services {
  /** Aborted when the config is disposed, which also cancels the scope's calls. */
  readonly signal: AbortSignal;
  call(request: ClusterRequest): Promise<ClusterResponse>;
}

export interface FilterContext<Config, Override = never, State = undefined, Runs extends Placement = Placement> {
  /** The instance's name in the chain. */
  readonly name: string;
  readonly config: Config;
  readonly state: State;
  /** The most specific override that applies to this request. */
  readonly override: Override | undefined;
  /** Every override that applies, from the least specific to the most. */
  readonly overrides: readonly Override[];
  readonly stream: Stream;
  readonly attempt: Runs extends "attempt" ? Attempt : undefined;
  readonly services: Services;
  /** Resolves after `ms`, or never if the request ends first. */
  sleep(ms: number): Promise<void>;
  /** Calls a cluster. If the request ends first, the call is cancelled and rejects. */
  call(request: ClusterRequest): Promise<ClusterResponse>;
  /** Matches the edited request against the routes again. Only a request filter may, while it holds the head. */
  rematch(): void;
}
