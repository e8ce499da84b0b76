import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

const OVERLOAD_MANAGER = "envoy.config.overload.v3.OverloadManager";
const CONNECTIONS = "envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig";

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
    implemented: ["resource_monitors"],
    inert: { refresh_interval: "connections are counted as they come and go" },
  },
  "envoy.config.overload.v3.ResourceMonitor": { implemented: ["name", "typed_config"] },
  [CONNECTIONS]: { implemented: ["max_active_downstream_connections"] },
};

/** The most connections that all listeners together may have, if the overload manager says. */
export function parseMaxConnections(
  proto: Message<typeof OVERLOAD_MANAGER> | undefined,
  at: FieldPath,
): number | undefined {
  const limits = at.each("resource_monitors", proto?.resource_monitors, ({ typed_config: any }, monitorAt) => {
    const configAt = monitorAt.field("typed_config");
    if (any === undefined) throw configAt.error("is required: its type selects the monitor");
    const typeName = configAt.typeOf(any);
    if (typeName !== CONNECTIONS) throw configAt.unsupported(`the resource monitor ${typeName}`);
    return Number(configAt.unpack(any, CONNECTIONS).max_active_downstream_connections ?? 0);
  });
  if (limits.length > 1) throw at.field("resource_monitors").error("may count connections only once");
  return limits[0];
}
