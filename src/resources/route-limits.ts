import { lowerAscii } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

type RouteAction = Message<"envoy.config.route.v3.RouteAction">;

/** What a route changes of its connection manager's limits. An absent time leaves the manager's; 0 lifts it. */
export interface RouteLimits {
  readonly idleTimeoutMs: number | undefined;
  readonly maxStreamDurationMs: number | undefined;
  /** Present when `grpc-timeout` sets the stream's duration. 0 puts no cap on it. */
  readonly grpcTimeoutMaxMs: number | undefined;
  readonly grpcTimeoutOffsetMs: number;
  /** Whether each upgrade type, in lower case, is allowed. */
  readonly upgrades: ReadonlyMap<string, boolean> | undefined;
  /** Whether a CONNECT's payload goes to the upstream as plain TCP. */
  readonly terminatesConnect: boolean;
}

export const routeLimitsSupport: SupportTable = {
  "envoy.config.route.v3.RouteAction": { implemented: ["idle_timeout", "max_stream_duration", "upgrade_configs"] },
  "envoy.config.route.v3.RouteAction.MaxStreamDuration": {
    implemented: ["max_stream_duration", "grpc_timeout_header_max", "grpc_timeout_header_offset"],
  },
  "envoy.config.route.v3.RouteAction.UpgradeConfig": { implemented: ["upgrade_type", "enabled", "connect_config"] },
  "envoy.config.route.v3.RouteAction.UpgradeConfig.ConnectConfig": { implemented: [] },
};

const NO_LIMITS: RouteLimits = Object.freeze({
  idleTimeoutMs: undefined,
  maxStreamDurationMs: undefined,
  grpcTimeoutMaxMs: undefined,
  grpcTimeoutOffsetMs: 0,
  upgrades: undefined,
  terminatesConnect: false,
});

/** `at` is the path of the route. */
export function parseRouteLimits({ route }: Message<"envoy.config.route.v3.Route">, at: FieldPath): RouteLimits {
  if (route === undefined) return NO_LIMITS;
  const { idle_timeout, max_stream_duration: duration, upgrade_configs } = route;
  if ((idle_timeout ?? duration ?? upgrade_configs) === undefined) return NO_LIMITS;
  return Object.freeze({
    idleTimeoutMs: toMs(idle_timeout),
    maxStreamDurationMs: toMs(duration?.max_stream_duration),
    grpcTimeoutMaxMs: toMs(duration?.grpc_timeout_header_max),
    grpcTimeoutOffsetMs: toMs(duration?.grpc_timeout_header_offset) ?? 0,
    upgrades: upgrade_configs && parseUpgrades(route, at.field("route")),
    terminatesConnect: upgrade_configs?.some(({ connect_config }) => connect_config !== undefined) ?? false,
  });
}

function parseUpgrades(route: RouteAction, at: FieldPath): Map<string, boolean> {
  const upgrades = new Map<string, boolean>();
  at.each("upgrade_configs", route.upgrade_configs, ({ upgrade_type = "", enabled = true, connect_config }, at) => {
    const type = lowerAscii(upgrade_type);
    if (upgrades.has(type)) throw at.field("upgrade_type").error(`"${upgrade_type}" is listed twice`);
    if (connect_config !== undefined && type === "connect-udp") throw at.unsupported("terminating CONNECT-UDP");
    if (connect_config !== undefined && type !== "connect")
      throw at.field("connect_config").error("is only for CONNECT");
    upgrades.set(type, enabled);
  });
  return upgrades;
}
