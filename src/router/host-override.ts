import { LocalReply } from "../http/local-reply.ts";
import type { HostOverride } from "../http/stream-info.ts";
import type { Cluster } from "../upstream/cluster.ts";
import type { Host } from "../upstream/host.ts";
import { NO_HOST } from "./failure-replies.ts";

/** The host that a filter asked for, the reply to a strict request that cannot have it, or nothing. */
export function overrideHost(cluster: Cluster, wanted: HostOverride): Host | LocalReply | undefined {
  const host = cluster.hostAt(wanted.address);
  if (host !== undefined && cluster.config.balancing.overrideStatuses.includes(host.health)) return host;
  if (!wanted.strict) return undefined;
  return host === undefined ? new LocalReply(wanted.missingStatus, NO_HOST.body, NO_HOST.options) : NO_HOST;
}
