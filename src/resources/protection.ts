import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type CircuitLimits, circuitBreakersSupport, parseCircuitBreakers } from "./circuit-breakers.ts";
import { type HealthCheckConfig, healthCheckSupport, parseHealthCheck } from "./health-check.ts";
import { type OutlierConfig, outlierSupport, parseOutlierDetection } from "./outlier-detection.ts";

/** What keeps a cluster from failing hosts, and its hosts from too much load. */
export interface ProtectionConfig {
  readonly limits: CircuitLimits;
  readonly outliers: OutlierConfig | undefined;
  readonly healthCheck: HealthCheckConfig | undefined;
  /** Whether a host that discovery has dropped stays until it fails a health check. */
  readonly keepsPassingHosts: boolean;
  readonly cutsConnectionsOnFailure: boolean;
  /** The idle time before TCP keepalive probes. 0 for the system's, and absent for no probes. */
  readonly keepaliveMs: number | undefined;
}

const NODE_CANNOT = "Node cannot set it on a socket";

export const protectionSupport: readonly SupportTable[] = [
  circuitBreakersSupport,
  outlierSupport,
  healthCheckSupport,
  {
    "envoy.config.cluster.v3.Cluster": {
      implemented: [
        "circuit_breakers",
        "outlier_detection",
        "health_checks",
        "ignore_health_on_host_removal",
        "close_connections_on_host_health_failure",
        "upstream_connection_options",
      ],
    },
    "envoy.config.cluster.v3.UpstreamConnectionOptions": {
      implemented: ["tcp_keepalive"],
      inert: {
        set_local_interface_name_on_upstream_connections: "it only affects logs",
        happy_eyeballs_config: "a host has one address",
      },
    },
    "envoy.config.core.v3.TcpKeepalive": {
      implemented: ["keepalive_time"],
      inert: { keepalive_probes: NODE_CANNOT, keepalive_interval: NODE_CANNOT },
    },
  },
];

/** Nothing for a cluster that has only Envoy's default circuit breakers. */
export function parseProtection(
  proto: Message<"envoy.config.cluster.v3.Cluster">,
  at: FieldPath,
): ProtectionConfig | undefined {
  const { circuit_breakers: breakers, outlier_detection: outliers, health_checks: checks } = proto;
  const keepalive = proto.upstream_connection_options?.tcp_keepalive;
  if (!breakers && !outliers && !checks && !keepalive) return undefined;
  if (checks && checks.length > 1) throw at.field("health_checks").error("must not have more than one entry");
  const [healthCheck] = at.each("health_checks", checks, parseHealthCheck);
  // Envoy takes a zero in any of the three to mean no keepalive.
  const probes =
    keepalive && ![keepalive.keepalive_time, keepalive.keepalive_probes, keepalive.keepalive_interval].includes(0);
  return {
    limits: parseCircuitBreakers(breakers, at.field("circuit_breakers")),
    outliers: outliers && parseOutlierDetection(outliers, at.field("outlier_detection")),
    healthCheck,
    keepsPassingHosts: healthCheck !== undefined && !proto.ignore_health_on_host_removal,
    cutsConnectionsOnFailure: proto.close_connections_on_host_health_failure ?? false,
    keepaliveMs: probes ? 1000 * (keepalive.keepalive_time ?? 0) : undefined,
  };
}
