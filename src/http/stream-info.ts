import type { JsonObject } from "../schema/message.ts";
import type { Address } from "./address.ts";
import type { Clock } from "./clock.ts";
import { isGrpcRequest } from "./grpc.ts";
import type { GrpcCaller } from "./grpc-caller.ts";
import type { RequestHead, ResponseHead } from "./head.ts";
import type { HeaderMap } from "./header-map.ts";
import type { Tlv } from "./proxy-protocol.ts";
import type { RouteInfo } from "./route-info.ts";
import { type StreamObserver, StreamRecord } from "./stream-record.ts";
import type { TlsInfo } from "./tls-info.ts";

export type { TlsInfo };

export type Protocol = "HTTP/1.0" | "HTTP/1.1" | "HTTP/2";

/** The client's connection. Every request on it shares one of these. */
export interface ConnectionInfo {
  readonly id: number;
  readonly remote: Address;
  readonly local: Address;
  /** The socket's own ends, when a listener filter has replaced `remote` or `local`. */
  readonly directRemote?: Address | undefined;
  readonly directLocal?: Address | undefined;
  /** What the PROXY protocol filter passes through to upstreams. */
  readonly proxyTlvs?: readonly Tlv[] | undefined;
  /** The name that the TLS inspector found in the client's hello. */
  readonly serverName?: string | undefined;
  /** Stands for the connection in an in-process client. */
  readonly channelId?: string | undefined;
  /** Absent on a cleartext connection. */
  readonly tls?: TlsInfo | undefined;
  readonly grpcCaller?: GrpcCaller | undefined;
  /** The caller is in this process and asked for an https URL, so no host may get the request in plaintext. */
  readonly requiresTls?: boolean;
}

/** Envoy's short names for what went wrong, as `%RESPONSE_FLAGS%` prints them. */
export type ResponseFlag =
  | "UH"
  | "UT"
  | "LR"
  | "UR"
  | "UF"
  | "UC"
  | "UO"
  | "NR"
  | "DI"
  | "FI"
  | "RL"
  | "RLSE"
  | "UAEX"
  | "DC"
  | "URX"
  | "SI"
  | "IH"
  | "DPE"
  | "UMSDR"
  | "NFCF"
  | "DT"
  | "UPE"
  | "NC"
  | "OM"
  | "DO"
  | "UDO";

/** A host that a filter wants the first attempt to go to. */
export interface HostOverride {
  /** As `host:port`. */
  readonly address: string;
  /** The request fails, and is not balanced, when the host cannot be used. */
  readonly strict: boolean;
  /** The status of that failure when the cluster has no such host. */
  readonly missingStatus: number;
}

/** What to offer by ALPN in place of the cluster's list, by the upstream's protocol. Each is a list with commas. */
export type AlpnOverride = Readonly<{ http1: string | undefined; http2: string | undefined }>;

/** What is known about one request so far. Filters, matchers and format strings read it. */
export class StreamInfo {
  /** The client, which differs from the connection's peer when `x-forwarded-for` is trusted. */
  client: Address;
  /** Whether the client speaks gRPC, whatever a filter makes of its request. */
  readonly grpcClient: boolean;
  /** Whether the client is inside the trusted network, and so may steer the proxy with `x-envoy-*` headers. */
  internal = false;
  response: ResponseHead | undefined = undefined;
  requestTrailers: HeaderMap | undefined = undefined;
  responseTrailers: HeaderMap | undefined = undefined;
  route: RouteInfo | undefined = undefined;
  virtualHostName: string | undefined = undefined;
  routeName: string | undefined = undefined;
  clusterName: string | undefined = undefined;
  upstreamHost: Address | undefined = undefined;
  hostOverride: HostOverride | undefined = undefined;
  alpnOverride: AlpnOverride | undefined = undefined;
  /** The random number behind route fractions and weights, once one is needed. */
  routeDraw: number | undefined = undefined;
  attemptCount = 0;
  /** Whether any attempt has had a connection, so that a server may have seen the request. */
  reachedUpstream = false;
  bytesReceived = 0;
  bytesSent = 0;
  /** Envoy's `%RESPONSE_CODE_DETAILS%`: who made the response, and why. */
  details: string | undefined = undefined;
  /** Whether the health check filter has taken the request for a health check. */
  healthCheck = false;
  /** Absent until something observes the request. */
  record: StreamRecord | undefined = undefined;
  private raisedFlags: Set<ResponseFlag> | undefined = undefined;
  private sharedMetadata: Map<string, JsonObject> | undefined = undefined;
  private sharedObjects: Map<unknown, unknown> | undefined = undefined;
  private sharedState: Map<string, string> | undefined = undefined;

  constructor(
    readonly request: RequestHead,
    readonly protocol: Protocol,
    readonly connection: ConnectionInfo,
    /** Milliseconds since the epoch. */
    readonly startTime: number,
    private readonly clock?: Clock,
  ) {
    this.client = connection.remote;
    this.grpcClient = isGrpcRequest(request);
  }

  /** How long the request has run. Without a clock, no time passes. */
  elapsedMs(): number {
    if (this.record !== undefined) return Math.floor(this.record.elapsedMs());
    return this.clock === undefined ? 0 : Math.max(0, this.clock.now() - this.startTime);
  }

  /** Has attempts and timings recorded from here on. */
  observe(observer: StreamObserver, clock: Clock): StreamRecord {
    this.record ??= new StreamRecord(clock);
    this.record.observers.push(observer);
    return this.record;
  }

  get flags(): Set<ResponseFlag> {
    this.raisedFlags ??= new Set();
    return this.raisedFlags;
  }

  /** Dynamic metadata by namespace, for one filter to leave for later ones and for route matching. */
  get metadata(): Map<string, JsonObject> {
    this.sharedMetadata ??= new Map();
    return this.sharedMetadata;
  }

  /** The request's one instance of a class, through which filters that know the class work together. */
  shared<Shared>(kind: new () => Shared): Shared {
    this.sharedObjects ??= new Map();
    if (!this.sharedObjects.has(kind)) this.sharedObjects.set(kind, new kind());
    return this.sharedObjects.get(kind) as Shared;
  }

  /** Strings by key, for one filter to leave for later ones and for `%FILTER_STATE%`. */
  get filterState(): Map<string, string> {
    this.sharedState ??= new Map();
    return this.sharedState;
  }
}
