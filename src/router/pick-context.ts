import type { RequestHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { ConnectionInfo, StreamInfo } from "../http/stream-info.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { HashedRequest, HashPolicy } from "../resources/hash-policy.ts";
import { BALANCER_METADATA, mergeMatch } from "../resources/metadata-match.ts";
import type { JsonObject } from "../schema/message.ts";
import type { Host } from "../upstream/host.ts";
import type { PickContext } from "../upstream/load-balancer.ts";
import type { HostHistory } from "./host-history.ts";

/** Whether a first attempt needs a `RequestPick`. */
export function picksByRequest({ balancing: { policy, subsets, namedHosts }, discovery }: ClusterConfig): boolean {
  if (subsets !== undefined || namedHosts !== undefined) return true;
  if (policy.kind === "ring-hash" || policy.kind === "maglev") return true;
  return discovery.kind === "aggregate" || discovery.kind === "original";
}

const NO_PRIORITIES: readonly number[] = [];

/** What a balancer may ask about one request. Each answer is worked out only when it is asked for. */
export class RequestPick implements PickContext, HashedRequest {
  /** Set for retries. */
  history: HostHistory | undefined = undefined;
  untriedAddresses: string[] | undefined = undefined;
  private cookies: Set<string> | undefined = undefined;

  constructor(
    readonly head: RequestHead,
    readonly stream: StreamInfo,
    /** That of the cluster's protocol options, or else of the route. */
    public hashPolicy: HashPolicy | undefined,
    private readonly routeMatch: JsonObject | undefined,
  ) {}

  get connection(): ConnectionInfo {
    return this.stream.connection;
  }

  get metadataMatch(): JsonObject | undefined {
    return mergeMatch(this.routeMatch, this.stream.metadata.get(BALANCER_METADATA));
  }

  get avoidedPriorities(): readonly number[] {
    return this.history?.avoidedPriorities ?? NO_PRIORITIES;
  }

  get repicks(): number {
    return this.history?.repicks ?? 0;
  }

  hash(clusterPolicy?: HashPolicy): bigint | undefined {
    return (clusterPolicy ?? this.hashPolicy)?.(this);
  }

  rejects(host: Host): boolean {
    return this.history?.rejects(host) ?? false;
  }

  onPrioritiesExhausted(): void {
    this.history?.onPrioritiesExhausted();
  }

  setCookie(line: string): void {
    this.cookies ??= new Set();
    this.cookies.add(line);
  }

  addCookiesTo(headers: HeaderMap): void {
    if (this.cookies !== undefined) for (const line of this.cookies) headers.append("set-cookie", line);
  }
}
