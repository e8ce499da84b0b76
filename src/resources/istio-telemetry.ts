import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const ISTIO_STATS = "stats.PluginConfig";
export const METADATA_EXCHANGE = "envoy.tcp.metadataexchange.config.MetadataExchange";
export const NO_ISTIO_METRICS = "Istio's metrics are not produced";
export const NO_PEER_METADATA = "peer metadata, which only labels Istio's telemetry, is not exchanged";
/** A peer that agrees on this protocol sends its metadata ahead of the connection's data. */
export const PEER_EXCHANGE_ALPN = "istio-peer-exchange";

const CLUSTER_FILTER = "envoy.config.cluster.v3.Filter";

export const clusterFiltersSupport: SupportTable = {
  "envoy.config.cluster.v3.Cluster": { implemented: ["filters"] },
  [CLUSTER_FILTER]: { implemented: ["name", "typed_config"] },
};

/** Istio's metadata exchange is the one upstream network filter that is accepted. */
export function checkClusterFilter({ typed_config: any }: Message<typeof CLUSTER_FILTER>, at: FieldPath): void {
  const here = at.field("typed_config");
  if (any === undefined) throw here.error("is required: its type selects the filter");
  const typeName = here.typeOf(any);
  if (typeName !== METADATA_EXCHANGE) throw here.unsupported(`the upstream network filter ${typeName}`);
  here.inert(NO_PEER_METADATA);
}
