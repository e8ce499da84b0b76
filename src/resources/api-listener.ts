import type { FilterRegistry } from "../registry/filter-registry.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Any, type Message, typeNameOf } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ResourceType } from "../xds/resource.ts";
import { parseFilterChain } from "./filter-chain.ts";
import { parseConnectionManager } from "./http-connection-manager.ts";
import { CONNECTION_MANAGER } from "./http-settings.ts";
import type { ListenerConfig } from "./listener.ts";
import { parseListenerFilters } from "./listener-filters.ts";

const LISTENER = "envoy.config.listener.v3.Listener";

/** Only an in-process client adds this table, so the proxy refuses `api_listener`. */
export const apiListenerSupport: SupportTable = {
  [LISTENER]: { implemented: ["api_listener"] },
  "envoy.config.listener.v3.ApiListener": { implemented: ["api_listener"] },
};

/** Reads an API listener as a listener whose one chain is its connection manager. */
export function apiListenerType(registry: FilterRegistry): ResourceType<ListenerConfig, typeof LISTENER> {
  return {
    typeName: LISTENER,
    listedInFull: true,
    nameOf: (proto) => proto.name ?? "",
    parse(proto, at): ListenerConfig {
      const { name } = proto;
      const any = proto.api_listener?.api_listener;
      const managerAt = at.field("api_listener.api_listener");
      if (any === undefined) throw managerAt.error("is required: an in-process client opens no listening socket");
      if (!name) throw at.field("name").error("is required");
      if (proto.additional_addresses !== undefined)
        at.field("additional_addresses").inert("an API listener has no socket");
      for (const field of ["filter_chains", "default_filter_chain", "listener_filters"] as const) {
        if (proto[field] !== undefined) at.field(field).inert("an API listener has no connections");
      }
      const config = parseConnectionManager(unpackManager(any, managerAt), managerAt, registry);
      const chain = Object.freeze({
        ...parseFilterChain({}, at, registry),
        terminal: { kind: "http" as const, config },
      });
      return Object.freeze({
        name,
        address: { kind: "pipe" as const, path: name },
        bufferLimit: proto.per_connection_buffer_limit_bytes ?? 1024 * 1024,
        ignoresGlobalLimit: true,
        bypassesOverloadManager: true,
        accessLogs: [],
        inbound: false,
        drainsWhenUnhealthy: false,
        outbound: proto.traffic_direction === "OUTBOUND",
        filters: parseListenerFilters({}, at),
        chains: [chain],
        chainFor: () => chain,
      });
    },
  };
}

/** The schema requires `stat_prefix`. gRPC does not, and control planes that serve it leave the field out. */
function unpackManager(any: Any, at: FieldPath): Message<typeof CONNECTION_MANAGER> {
  if (typeNameOf(any.type_url) !== CONNECTION_MANAGER) return at.unpack(any, CONNECTION_MANAGER);
  // Of two values of a field, protobuf keeps the later.
  const fallback = at.schema.encode(CONNECTION_MANAGER, { stat_prefix: "api_listener" });
  return at.unpack({ ...any, value: Buffer.concat([fallback, any.value]) }, CONNECTION_MANAGER);
}
