import type { RoutePriority } from "../resources/circuit-breakers.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { ClusterStats } from "../telemetry/stats/cluster-stats.ts";
import type { RecordedRequest } from "./recorded-request.ts";
import type { RetryState } from "./retry-state.ts";
import type { ClusterLookup, RouterHost } from "./router-host.ts";
import type { UpstreamAttempt } from "./upstream-attempt.ts";

/** A request whose attempt has failed. */
interface Retrying {
  readonly host: RouterHost;
  readonly cluster: string;
  readonly priority: RoutePriority;
  readonly stats: ClusterStats | undefined;
}

/** The other kinds find a host only when a request comes. */
function listsHosts({ discovery }: ClusterConfig): boolean {
  return discovery.kind !== "aggregate" && discovery.kind !== "original";
}

/** Whether a filter's wish for a retry at the cluster could be met. */
export function canRetryAt(cluster: string, retry: RetryState, clusters: ClusterLookup): boolean {
  retry.enforceBufferLimit();
  if (retry.request === undefined || retry.remaining === 0) return false;
  const upstream = clusters.get(cluster)?.upstream;
  if (upstream === undefined) return clusters.byName === true;
  return !upstream.isEmpty || !listsHosts(upstream.config);
}

/** Spends one retry and gives the request to send again, or notes which limit stands in the way. */
export function admitRetry(
  { host, cluster, priority, stats }: Retrying,
  retry: RetryState,
  after: UpstreamAttempt,
  askedByFilter: boolean,
): RecordedRequest | undefined {
  if (after.connected) retry.enforceBufferLimit();
  const { request } = retry;
  if (request === undefined) {
    host.services.log.warn(
      `a request to cluster "${cluster}" is not retried: its body is over the ${retry.passedLimit}`,
    );
    return undefined;
  }
  retry.release();
  if (retry.remaining === 0) {
    host.stream.flags.add("URX");
    if (stats !== undefined) stats.counts.upstream_rq_retry_limit_exceeded++;
    return undefined;
  }
  retry.remaining--;
  // `max_retries` is 3 by default, which would fail most of the requests that wait for one token refresh.
  if (!askedByFilter && !retry.admit(after.host.breaker(priority))) {
    host.stream.flags.add("UO");
    if (stats !== undefined) stats.counts.upstream_rq_retry_overflow++;
    return undefined;
  }
  if (stats !== undefined) stats.counts.upstream_rq_retry++;
  return request;
}
