import type { Address } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ApiSource, type ConfigSource, parseApiSource, parseConfigSource } from "../xds/config-source.ts";
import type { ResourceType } from "../xds/resource.ts";
import { parseAddress } from "./address.ts";
import { checkBootstrapExtension } from "./bootstrap-extensions.ts";
import { type OverloadConfig, parseOverloadManager } from "./overload-manager.ts";
import { type LayerConfig, parseLayeredRuntime, runtimeLayerSupport } from "./runtime-layer.ts";
import { parseStatsMatcher, statsConfigSupport } from "./stats-config.ts";

export const BOOTSTRAP = "envoy.config.bootstrap.v3.Bootstrap";

export type BootstrapProto = Message<typeof BOOTSTRAP>;

/** The bootstrap apart from its listeners and clusters, which are parsed as resources of their own. */
export interface BootstrapConfig extends OverloadConfig {
  readonly node: Message<"envoy.config.core.v3.Node"> | undefined;
  readonly admin: Address | undefined;
  readonly ads: ApiSource | undefined;
  readonly lds: ConfigSource | undefined;
  readonly cds: ConfigSource | undefined;
  readonly layers: readonly LayerConfig[];
  readonly showsStat: ((name: string) => boolean) | undefined;
}

const NO_STATS = "stats are read from the admin port, and never flushed";

const ownSupport: SupportTable = {
  [BOOTSTRAP]: {
    implemented: [
      "node",
      "static_resources",
      "dynamic_resources",
      "admin",
      "layered_runtime",
      "stats_config",
      "bootstrap_extensions",
    ],
    inert: {
      stats_sinks: NO_STATS,
      stats_flush_interval: NO_STATS,
      stats_flush_on_admin: NO_STATS,
      deferred_stat_options: "a cluster's stats are always made at its first use",
      enable_dispatcher_stats: "the event loop has no stats",
      tracing: "only a provider in a connection manager is used",
      watchdog: "there are no threads to watch",
      watchdogs: "there are no threads to watch",
      application_log_config: "the log is always JSON lines",
      memory_allocator_manager: "Node.js manages memory",
      inline_headers: "it tunes Envoy's header storage",
    },
  },
  "envoy.config.bootstrap.v3.Bootstrap.StaticResources": { implemented: ["listeners", "clusters", "secrets"] },
  "envoy.config.bootstrap.v3.Bootstrap.DynamicResources": { implemented: ["lds_config", "cds_config", "ads_config"] },
  "envoy.config.bootstrap.v3.Admin": {
    implemented: ["address"],
    inert: {
      access_log: "requests to the admin port are not logged",
      access_log_path: "requests to the admin port are not logged",
      profile_path: "the admin port has no profiler",
      socket_options: "socket tuning",
      ignore_global_conn_limit: "admin connections are neither counted nor limited",
    },
  },
  "envoy.config.core.v3.Node": { implemented: ["id", "cluster", "metadata", "locality", "client_features"] },
};

export const bootstrapSupport: readonly SupportTable[] = [ownSupport, statsConfigSupport, runtimeLayerSupport];

export const bootstrapType: ResourceType<BootstrapConfig, typeof BOOTSTRAP> = {
  typeName: BOOTSTRAP,
  listedInFull: false,
  nameOf: () => "",
  parse(proto, at): BootstrapConfig {
    at.each("bootstrap_extensions", proto.bootstrap_extensions, checkBootstrapExtension);
    const dynamic = proto.dynamic_resources;
    const dynamicAt = at.field("dynamic_resources");
    const ads = dynamic?.ads_config && parseApiSource(dynamic.ads_config, dynamicAt.field("ads_config"));
    if (ads !== undefined && !(proto.node?.id && proto.node.cluster)) {
      throw at.field("node").error("needs an id and a cluster, by which the control plane knows this proxy");
    }
    const sourceOf = (field: "lds_config" | "cds_config"): ConfigSource | undefined =>
      dynamic?.[field] && parseRootSource(dynamic[field], dynamicAt.field(field), ads);
    return Object.freeze({
      node: proto.node,
      admin: proto.admin?.address && parseAddress(proto.admin.address, at.field("admin.address")),
      ads,
      ...parseOverloadManager(proto.overload_manager, at.field("overload_manager")),
      showsStat: parseStatsMatcher(proto.stats_config?.stats_matcher, at.field("stats_config.stats_matcher")),
      lds: sourceOf("lds_config"),
      cds: sourceOf("cds_config"),
      layers: parseLayeredRuntime(proto.layered_runtime, at.field("layered_runtime"), (source, at) =>
        parseRootSource(source, at, ads),
      ),
    });
  },
};

function parseRootSource(
  proto: Message<"envoy.config.core.v3.ConfigSource">,
  at: FieldPath,
  ads: ApiSource | undefined,
): ConfigSource {
  const source = parseConfigSource(proto, at);
  if (source.kind === "ads" && ads === undefined) throw at.error("needs dynamic_resources.ads_config");
  return source;
}
