import type { Address } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ResourceType } from "../xds/resource.ts";
import { parseAddress } from "./address.ts";
import { parseMetadata } from "./metadata.ts";

export type Health = "UNKNOWN" | "HEALTHY" | "UNHEALTHY" | "DRAINING" | "TIMEOUT" | "DEGRADED";

type Locality = Readonly<{ region: string; zone: string; subZone: string }>;

/** How active health checks of one endpoint differ from its cluster's. */
interface EndpointHealthCheck {
  /** Replaces the endpoint's address. */
  readonly address: Address | undefined;
  /** Replaces the port, unless it is 0. */
  readonly port: number;
  readonly hostname: string;
  readonly disabled: boolean;
}

export interface EndpointConfig {
  readonly address: Address;
  readonly weight: number;
  /** 0 is the most preferred. */
  readonly priority: number;
  readonly locality: Locality;
  /** 0 when the locality has none. */
  readonly localityWeight: number;
  readonly localityMetadata: ReadonlyMap<string, JsonObject>;
  readonly health: Health;
  readonly healthCheck: EndpointHealthCheck | undefined;
  readonly hostname: string;
  readonly metadata: ReadonlyMap<string, JsonObject>;
}

export interface Assignment {
  readonly endpoints: readonly EndpointConfig[];
  /** A percentage. At 140, a priority keeps all of its traffic while 100/140 of its hosts are healthy. */
  readonly overprovisioningFactor: number;
  /** A priority's health is measured by the weights of its hosts, and not by their number. */
  readonly weightedPriorityHealth: boolean;
  /** The share of requests to refuse, from 0 to 1. */
  readonly dropRatio: number;
}

const DEFAULT_OVERPROVISIONING_FACTOR = 140;

export const NO_ENDPOINTS: Assignment = Object.freeze({
  endpoints: [],
  overprovisioningFactor: DEFAULT_OVERPROVISIONING_FACTOR,
  weightedPriorityHealth: false,
  dropRatio: 0,
});

const DENOMINATORS = { HUNDRED: 100, TEN_THOUSAND: 10_000, MILLION: 1_000_000 };
const LARGEST_TOTAL_WEIGHT = 2 ** 32 - 1;

export const endpointsSupport: SupportTable = {
  "envoy.config.endpoint.v3.ClusterLoadAssignment": { implemented: ["cluster_name", "endpoints", "policy"] },
  "envoy.config.endpoint.v3.ClusterLoadAssignment.Policy": {
    implemented: ["overprovisioning_factor", "weighted_priority_health", "drop_overloads"],
  },
  "envoy.config.endpoint.v3.ClusterLoadAssignment.Policy.DropOverload": {
    implemented: ["category", "drop_percentage"],
  },
  "envoy.config.endpoint.v3.LocalityLbEndpoints": {
    implemented: ["locality", "lb_endpoints", "priority", "load_balancing_weight", "metadata"],
    inert: { proximity: "no balancing policy reads it" },
  },
  "envoy.config.endpoint.v3.LbEndpoint": {
    implemented: ["endpoint", "health_status", "metadata", "load_balancing_weight"],
  },
  "envoy.config.endpoint.v3.Endpoint": {
    implemented: ["address", "hostname", "health_check_config"],
    inert: { observability_name: "it only names stats" },
  },
  "envoy.config.endpoint.v3.Endpoint.HealthCheckConfig": {
    implemented: ["address", "port_value", "hostname", "disable_active_health_check"],
  },
  "envoy.config.core.v3.Locality": { implemented: ["region", "zone", "sub_zone"] },
};

export const assignmentType: ResourceType<Assignment, "envoy.config.endpoint.v3.ClusterLoadAssignment"> = {
  typeName: "envoy.config.endpoint.v3.ClusterLoadAssignment",
  listedInFull: false,
  nameOf: (proto): string => proto.cluster_name ?? "",
  parse: (proto, at): Assignment => parseAssignment(proto, at),
};

export function parseAssignment(
  proto: Message<"envoy.config.endpoint.v3.ClusterLoadAssignment">,
  at: FieldPath,
  readAddress: typeof parseAddress = parseAddress,
): Assignment {
  return Object.freeze({
    endpoints: at
      .each("endpoints", proto.endpoints, (each, eachAt) => parseLocalityEndpoints(each, eachAt, readAddress))
      .flat(),
    overprovisioningFactor: proto.policy?.overprovisioning_factor ?? DEFAULT_OVERPROVISIONING_FACTOR,
    weightedPriorityHealth: proto.policy?.weighted_priority_health ?? false,
    dropRatio: parseDropRatio(proto.policy?.drop_overloads ?? [], at),
  });
}

function parseDropRatio(
  drops: readonly Message<"envoy.config.endpoint.v3.ClusterLoadAssignment.Policy.DropOverload">[],
  at: FieldPath,
): number {
  if (drops.length === 0) return 0;
  const dropsAt = at.field("policy").field("drop_overloads");
  if (drops.length > 1) throw dropsAt.error("may have only one category");
  const { numerator = 0, denominator = "HUNDRED" } = drops[0]?.drop_percentage ?? {};
  const ratio = numerator / DENOMINATORS[denominator];
  if (ratio > 1) throw dropsAt.error("may not drop more than 100%");
  return ratio;
}

function parseHealthCheck(
  proto: Message<"envoy.config.endpoint.v3.Endpoint.HealthCheckConfig">,
  at: FieldPath,
): EndpointHealthCheck {
  return Object.freeze({
    address: proto.address && parseAddress(proto.address, at.field("address")),
    port: proto.port_value ?? 0,
    hostname: proto.hostname ?? "",
    disabled: proto.disable_active_health_check ?? false,
  });
}

function parseLocalityEndpoints(
  proto: Message<"envoy.config.endpoint.v3.LocalityLbEndpoints">,
  at: FieldPath,
  readAddress: typeof parseAddress,
): readonly EndpointConfig[] {
  const localityMetadata = parseMetadata(proto.metadata);
  const locality: Locality = Object.freeze({
    region: proto.locality?.region ?? "",
    zone: proto.locality?.zone ?? "",
    subZone: proto.locality?.sub_zone ?? "",
  });
  const endpoints = at.each(
    "lb_endpoints",
    proto.lb_endpoints,
    (entry, entryAt): EndpointConfig =>
      Object.freeze({
        address: readAddress(entry.endpoint?.address, entryAt.field("endpoint").field("address")),
        weight: entry.load_balancing_weight ?? 1,
        priority: proto.priority ?? 0,
        locality,
        // Envoy takes no weight from a group that names no locality.
        localityWeight: proto.locality ? (proto.load_balancing_weight ?? 0) : 0,
        localityMetadata,
        healthCheck:
          entry.endpoint?.health_check_config &&
          parseHealthCheck(entry.endpoint.health_check_config, entryAt.field("endpoint").field("health_check_config")),
        health: entry.health_status ?? "UNKNOWN",
        hostname: entry.endpoint?.hostname ?? "",
        metadata: parseMetadata(entry.metadata),
      }),
  );
  if (endpoints.reduce((total, { weight }) => total + weight, 0) > LARGEST_TOTAL_WEIGHT) {
    throw at.field("lb_endpoints").error(`the weights add up to more than ${LARGEST_TOTAL_WEIGHT}`);
  }
  return endpoints;
}
