import type { RequestHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { ForwardPolicy } from "../resources/forward-policy.ts";
import type { Destination } from "../resources/route.ts";
import type { Cluster } from "../upstream/cluster.ts";
import type { Host } from "../upstream/host.ts";
import type { PickContext } from "../upstream/load-balancer.ts";
import { dropReply } from "./drop-overload.ts";
import { noClusterReply, noHostReply, plaintextReply } from "./failure-replies.ts";
import type { HostHistory } from "./host-history.ts";
import { overrideHost } from "./host-override.ts";
import { picksByRequest, RequestPick } from "./pick-context.ts";
import type { RouterHost } from "./router-host.ts";

/** A request that needs a host for its next attempt. */
interface Choosing {
  readonly host: RouterHost;
  readonly cluster: string;
  readonly head: RequestHead;
  readonly policy: ForwardPolicy;
  readonly destination: Destination;
  /** Made when a balancer first looks at the request, and kept for later attempts. */
  pick: RequestPick | undefined;
}

/** The host for the next attempt, or the reply that the request gets instead. */
export function chooseHost(
  request: Choosing,
  upstream: Cluster | undefined,
  history: HostHistory | undefined,
): Host | LocalReply {
  const { host, cluster, policy } = request;
  if (upstream === undefined) return explained(noClusterReply(policy.clusterNotFoundStatus), request);
  const first = host.stream.attemptCount === 0;
  const settled = first ? beforeBalancing(upstream, host) : undefined;
  if (settled instanceof LocalReply) return settled;
  const target = settled ?? upstream.pickHost(pickContext(request, upstream, first ? undefined : history));
  if (target === undefined) {
    upstream.stats.counts.upstream_cx_none_healthy++;
    return explained(noHostReply(upstream.config), request);
  }
  if (host.stream.connection.requiresTls && !target.usesTls) return plaintextReply(cluster);
  history?.record(target);
  return target;
}

/** The cluster may drop the request, and a filter may have named its host. */
function beforeBalancing(upstream: Cluster, host: RouterHost): Host | LocalReply | undefined {
  const { dropRatio } = upstream.rules;
  const drop = dropRatio && dropReply(dropRatio, host.services.random, !host.routerConfig?.suppressEnvoyHeaders);
  const wanted = host.stream.hostOverride;
  return drop || (wanted && overrideHost(upstream, wanted));
}

function pickContext(
  request: Choosing,
  { config }: Cluster,
  history: HostHistory | undefined,
): PickContext | undefined {
  if (!picksByRequest(config)) return history;
  request.pick ??= new RequestPick(request.head, request.host.stream, undefined, request.destination.metadataMatch);
  request.pick.hashPolicy = config.hashPolicy ?? request.policy.hashPolicy;
  request.pick.history = history;
  return request.pick;
}

function explained(reply: LocalReply, { host, cluster }: Choosing): LocalReply {
  const missing = host.clusters.whyUnusable?.(cluster);
  return missing === undefined ? reply : new LocalReply(reply.status, missing, reply.options);
}
