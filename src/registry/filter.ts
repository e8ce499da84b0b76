import type { Address } from "../http/address.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { RouteInfo } from "../http/route-info.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message, TypeName } from "../schema/message.ts";
import type { PlugInType } from "../schema/plug-in-types.ts";
import type { SupportTable } from "../schema/support.ts";
import type { Services } from "../telemetry/services.ts";
import type { FilterStats } from "../telemetry/stats/filter-stats.ts";
import type { ClusterCaller, ClusterRequest, ClusterResponse } from "./cluster-call.ts";
import type { FilterRegistry } from "./filter-registry.ts";

/** A request filter runs once. An attempt filter is built afresh for each try at an upstream. */
export type Placement = "request" | "attempt";

/** Nothing lets the message go on, a reply ends the request, and a promise holds the message until it settles. */
export type Outcome<Replacement = never> = void | LocalReply | Replacement | Promise<void | LocalReply | Replacement>;

/** Read as fast as the destination takes chunks. A header map adds trailers, and a reply ends the request. */
export type BodyPieces = AsyncIterable<Buffer | HeaderMap | LocalReply>;

/** Response hooks run in the reverse of the chain's order. Heads and trailers are edited in place. */
export interface FilterHooks {
  /** The most bytes that the body hooks may be given. By default the listener's buffer limit. */
  readonly bufferLimit?: number;
  onRequestHeaders?(head: RequestHead, end: boolean): Outcome;
  /** Sees each chunk as it passes, and may replace it with one chunk or with several over time. */
  onRequestChunk?(chunk: Buffer, end: boolean): Outcome<Buffer | BodyPieces>;
  /** Holds the request until its whole body is here, and may replace the body. `content-length` is kept right. */
  onRequestBody?(body: Buffer, head: RequestHead): Outcome<Buffer>;
  /** A buffer takes the trailers' place, as the body's last chunk. */
  /** Holds the request for `onRequestPrefix` until so many bytes of its body are here. `onRequestHeaders` may set it. */
  readonly requestBodyPrefix?: number | undefined;
  /** In place of `onRequestBody`: sees at least `requestBodyPrefix` bytes, or all of a shorter body. The rest streams. */
  onRequestPrefix?(start: Buffer, head: RequestHead): Outcome;
  onRequestTrailers?(trailers: HeaderMap): Outcome<Buffer>;
  onResponseHeaders?(head: ResponseHead, end: boolean): Outcome;
  onResponseChunk?(chunk: Buffer, end: boolean): Outcome<Buffer | BodyPieces>;
  onResponseBody?(body: Buffer, head: ResponseHead): Outcome<Buffer>;
  onResponseTrailers?(trailers: HeaderMap): Outcome<Buffer>;
  /** The request, or the attempt, is over, however it ended. */
  onDone?(): void;
}

/** How an attempt ended: with a response's `status`, or with a `failure`. */
export interface AttemptOutcome {
  readonly status?: number;
  /** Envoy's reset reason, such as `remote connection failure`, or `timeout`. */
  readonly failure?: string;
  readonly host: Address;
  readonly cluster: string;
}

export interface Attempt {
  /** The first attempt is 1. */
  readonly number: number;
  readonly host: Address;
  readonly cluster: string;
  /** Absent in the first attempt. */
  readonly previous: AttemptOutcome | undefined;
  /**
   * From `onResponseHeaders` or `onResponseBody`: drops this response and tries again once the hook has finished.
   * False, and the response goes on, when the route has no retry left, the request's body is over the buffer limit,
   * or the cluster cannot take the request.
   */
  retry(options?: { readonly cluster?: string }): boolean;
}

/** What a filter's state may use for as long as its config lives. */
export interface FilterScope extends Services, ClusterCaller {
  /** Aborted when the config is disposed, which also cancels the scope's calls. */
  readonly signal: AbortSignal;
}

/** The proxy that a filter runs in. */
export interface ProxyInfo {
  /** The `cluster` of the bootstrap's node, as a header value. */
  readonly nodeCluster: string;
  /** Nothing when there is no such cluster. The available hosts are the healthy and the degraded. */
  countHosts(cluster: string): Readonly<{ total: number; available: number }> | undefined;
}

export interface FilterContext<Config = unknown, Override = unknown, State = unknown> {
  /** The instance's name in the chain. */
  readonly name: string;
  readonly config: Config;
  readonly state: State;
  /** The most specific override that applies to this request. */
  readonly override: Override | undefined;
  /** Every override that applies, from the route configuration's to the weighted cluster's. */
  readonly overrides: readonly Override[];
  readonly stream: StreamInfo;
  /** Absent when no route matches. */
  readonly route: RouteInfo | undefined;
  /** Present in a request chain. */
  readonly proxy?: ProxyInfo | undefined;
  /** Present in a request chain. */
  readonly stats?: FilterStats | undefined;
  /** Present in an attempt chain. */
  readonly attempt: Attempt | undefined;
  readonly services: Services;
  /** Resolves after `ms`, or never if the request ends first. */
  sleep(ms: number): Promise<void>;
  /** Calls a cluster. If the request ends first, the call is cancelled and rejects. */
  call(request: ClusterRequest): Promise<ClusterResponse>;
  /** Matches the edited request against the routes again. Only a request filter may, before the router has it. */
  rematch(): void;
}

/** A secret that a config names. Its value follows rotation, and is undefined if it never arrived. */
export interface FilterSecret {
  readonly value: Buffer | undefined;
}

export interface ConfigParser<Type extends TypeName, Parsed> {
  readonly type: Type;
  parse(proto: Message<Type>, at: FieldPath, registry: FilterRegistry): Parsed;
}

export interface FilterDefinition<
  Config = unknown,
  Override = unknown,
  State = unknown,
  ConfigType extends TypeName = TypeName,
  OverrideType extends TypeName = TypeName,
> {
  /** The canonical name, such as `envoy.filters.http.fault`. */
  readonly name: string;
  readonly runs: readonly Placement[];
  /** A terminal filter ends its chain, and the engine does its work: the router and the upstream codec. */
  readonly terminal?: boolean;
  /** Set for a user's filter, whose hooks get less leeway under the route's timeout. */
  readonly byUser?: boolean;
  /** The class of each field in the filter's messages. */
  readonly support: SupportTable;
  /** The config types that it adds to the schema. */
  readonly types?: readonly PlugInType[];
  readonly config: ConfigParser<ConfigType, Config>;
  readonly override?: ConfigParser<OverrideType, Override>;
  /** The secrets in a config. A chain waits for them before it serves. */
  secrets?(config: Config): readonly FilterSecret[];
  /** Builds state that lives as long as the config. Until it is built, the previous config serves. */
  setup?(config: Config, scope: FilterScope): State | Promise<State>;
  /** Runs once for each `setup` that succeeded, when the config has ended and its last request is done. */
  dispose?(state: State): void | Promise<void>;
  create(context: FilterContext<Config, Override, State>): FilterHooks;
}

/** Infers a filter's types from its parsers, then erases them so that any filters can share a list. */
export function defineFilter<
  ConfigType extends TypeName,
  Config,
  OverrideType extends TypeName = never,
  Override = never,
  State = undefined,
>(definition: FilterDefinition<Config, Override, State, ConfigType, OverrideType>): FilterDefinition {
  return Object.freeze(definition) as unknown as FilterDefinition;
}
