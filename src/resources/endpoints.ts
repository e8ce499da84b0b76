import type { Address } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ResourceType } from "../xds/resource.ts";
import { parseAddress } from "./address.ts";
import { parseMetadata } from "./metadata.ts";

export type Health = "UNKNOWN" | "HEALTHY" | "UNHEALTHY" | "DRAINING" | "TIMEOUT" | "DEGRADED";

export type Locality = Readonly<{ region: string; zone: string; subZone: string }>;

export interface EndpointConfig {
  readonly address: Address;
  readonly weight: number;
  /** 0 is the most preferred. */
  readonly priority: number;
  readonly locality: Locality;
  readonly health: Health;
  readonly hostname: string;
  readonly metadata: ReadonlyMap<string, JsonObject>;
}

export interface Assignment {
  readonly endpoints: readonly EndpointConfig[];
  /** A percentage. At 140, a priority keeps all of its traffic while 100/140 of its hosts are healthy. */
  readonly overprovisioningFactor: number;
}

const DEFAULT_OVERPROVISIONING_FACTOR = 140;
const LARGEST_TOTAL_WEIGHT = 2 ** 32 - 1;

export const endpointsSupport: SupportTable = {
  "envoy.config.endpoint.v3.ClusterLoadAssignment": { implemented: ["cluster_name", "endpoints", "policy"] },
  "envoy.config.endpoint.v3.ClusterLoadAssignment.Policy": { implemented: ["overprovisioning_factor"] },
  "envoy.config.endpoint.v3.LocalityLbEndpoints": {
    implemented: ["locality", "lb_endpoints", "priority"],
    inert: {
      load_balancing_weight: "only locality-weighted balancing reads it",
      metadata: "nothing reads a locality's metadata",
      proximity: "no balancing policy reads it",
    },
  },
  "envoy.config.endpoint.v3.LbEndpoint": {
    implemented: ["endpoint", "health_status", "metadata", "load_balancing_weight"],
  },
  "envoy.config.endpoint.v3.Endpoint": {
    implemented: ["address", "hostname"],
    inert: {
      health_check_config: "only active health checks read it",
      observability_name: "it only names stats",
    },
  },
  "envoy.config.core.v3.Locality": { implemented: ["region", "zone", "sub_zone"] },
};

export const assignmentType: ResourceType<Assignment, "envoy.config.endpoint.v3.ClusterLoadAssignment"> = {
  typeName: "envoy.config.endpoint.v3.ClusterLoadAssignment",
  listedInFull: false,
  nameOf: (proto): string => proto.cluster_name ?? "",
  parse: parseAssignment,
};

export function parseAssignment(
  proto: Message<"envoy.config.endpoint.v3.ClusterLoadAssignment">,
  at: FieldPath,
): Assignment {
  return Object.freeze({
    endpoints: at.each("endpoints", proto.endpoints, parseLocalityEndpoints).flat(),
    overprovisioningFactor: proto.policy?.overprovisioning_factor ?? DEFAULT_OVERPROVISIONING_FACTOR,
  });
}

function parseLocalityEndpoints(
  proto: Message<"envoy.config.endpoint.v3.LocalityLbEndpoints">,
  at: FieldPath,
): readonly EndpointConfig[] {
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
        address: parseAddress(entry.endpoint?.address, entryAt.field("endpoint").field("address")),
        weight: entry.load_balancing_weight ?? 1,
        priority: proto.priority ?? 0,
        locality,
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
