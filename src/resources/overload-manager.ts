import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

const OVERLOAD_MANAGER = "envoy.config.overload.v3.OverloadManager";
const CONNECTIONS = "envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig";
const FIXED_HEAP = "envoy.extensions.resource_monitors.fixed_heap.v3.FixedHeapConfig";

const STOP_REQUESTS = "envoy.overload_actions.stop_accepting_requests";
const STOP_CONNECTIONS = [
  "envoy.overload_actions.stop_accepting_connections",
  "envoy.overload_actions.reject_incoming_connections",
];
const INERT_ACTIONS: ReadonlyMap<string, string> = new Map([
  ["envoy.overload_actions.shrink_heap", "garbage is always collected before load is shed"],
  ["envoy.overload_actions.disable_http_keepalive", "connections stay open under memory pressure"],
]);

type Proto = Message<typeof OVERLOAD_MANAGER>;

/** The memory in use from which new work is refused. */
export interface HeapThresholds {
  readonly requestsBytes: number;
  readonly connectionsBytes: number;
}

export interface OverloadConfig {
  /** The most connections that all listeners together may have. */
  readonly maxConnections: number | undefined;
  readonly heapThresholds: HeapThresholds | undefined;
}

export const GLOBAL_LIMIT_KEY = "overload.global_downstream_max_connections";

export function listenerLimitKey(listenerName: string): string {
  return `envoy.resource_limits.listener.${listenerName}.connection_limit`;
}

export function isConnectionLimitKey(runtimeKey: string): boolean {
  return runtimeKey === GLOBAL_LIMIT_KEY || /^envoy\.resource_limits\.listener\..+\.connection_limit$/.test(runtimeKey);
}

export const overloadManagerSupport: SupportTable = {
  "envoy.config.bootstrap.v3.Bootstrap": { implemented: ["overload_manager"] },
  [OVERLOAD_MANAGER]: {
    implemented: ["resource_monitors", "actions"],
    inert: { refresh_interval: "connections are counted as they come and go, and memory every 100 ms" },
  },
  "envoy.config.overload.v3.ResourceMonitor": { implemented: ["name", "typed_config"] },
  "envoy.config.overload.v3.OverloadAction": { implemented: ["name", "triggers"] },
  "envoy.config.overload.v3.Trigger": { implemented: ["name", "threshold"] },
  "envoy.config.overload.v3.ThresholdTrigger": { implemented: ["value"] },
  [FIXED_HEAP]: { implemented: ["max_heap_size_bytes"] },
  [CONNECTIONS]: { implemented: ["max_active_downstream_connections"] },
};

export function parseOverloadManager(proto: Proto | undefined, at: FieldPath): OverloadConfig {
  let maxConnections: number | undefined;
  const heapSizes = new Map<string, number>();
  at.each("resource_monitors", proto?.resource_monitors, ({ name = "", typed_config: any }, monitorAt) => {
    const configAt = monitorAt.field("typed_config");
    if (any === undefined) throw configAt.error("is required: its type selects the monitor");
    const typeName = configAt.typeOf(any);
    if (typeName === FIXED_HEAP) {
      const bytes = Number(configAt.unpack(any, FIXED_HEAP).max_heap_size_bytes ?? 0);
      if (bytes === 0) throw configAt.field("max_heap_size_bytes").error("must be above 0");
      if (heapSizes.has(name)) throw monitorAt.field("name").error("is the name of an earlier monitor");
      heapSizes.set(name, bytes);
    } else if (typeName !== CONNECTIONS) throw configAt.unsupported(`the resource monitor ${typeName}`);
    else if (maxConnections !== undefined) throw at.field("resource_monitors").error("may count connections only once");
    else maxConnections = Number(configAt.unpack(any, CONNECTIONS).max_active_downstream_connections ?? 0);
  });
  return { maxConnections, heapThresholds: parseActions(proto?.actions, heapSizes, at) };
}

function parseActions(
  actions: Proto["actions"],
  heapSizes: ReadonlyMap<string, number>,
  at: FieldPath,
): HeapThresholds | undefined {
  let requestsBytes = Infinity;
  let connectionsBytes = Infinity;
  at.each("actions", actions, ({ name = "", triggers }, actionAt) => {
    const levels = actionAt.each("triggers", triggers, (trigger, triggerAt) => {
      const heapBytes = heapSizes.get(trigger.name ?? "");
      if (heapBytes === undefined) throw triggerAt.field("name").error("must name a fixed_heap monitor");
      return heapBytes * (trigger.threshold?.value ?? 0);
    });
    const inertReason = INERT_ACTIONS.get(name);
    if (name === STOP_REQUESTS) requestsBytes = Math.min(requestsBytes, ...levels);
    else if (STOP_CONNECTIONS.includes(name)) connectionsBytes = Math.min(connectionsBytes, ...levels);
    else if (inertReason !== undefined) actionAt.inert(inertReason);
    else throw actionAt.field("name").unsupported(`the overload action ${name}`);
  });
  return Math.min(requestsBytes, connectionsBytes) < Infinity ? { requestsBytes, connectionsBytes } : undefined;
}
