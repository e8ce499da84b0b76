import type { MethodDefinition } from "@grpc/grpc-js";
import { grpcMethod } from "../schema/grpc-method.ts";
import type { Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { AGGREGATED_SERVICE } from "./discovery-services.ts";

export const RESPONSE = "envoy.service.discovery.v3.DiscoveryResponse";
export const DELTA_RESPONSE = "envoy.service.discovery.v3.DeltaDiscoveryResponse";
export const WRAPPER = "envoy.service.discovery.v3.Resource";
const REQUEST = "envoy.service.discovery.v3.DiscoveryRequest";
const DELTA_REQUEST = "envoy.service.discovery.v3.DeltaDiscoveryRequest";

export type DiscoveryRequest = Message<typeof REQUEST>;
export type DiscoveryResponse = Message<typeof RESPONSE>;
export type DeltaRequest = Message<typeof DELTA_REQUEST>;
export type DeltaResponse = Message<typeof DELTA_RESPONSE>;

/** Client features. In state of the world, a TTL takes both. */
export const TTL_FEATURES: readonly string[] = Object.freeze([
  "xds.config.supports-resource-ttl",
  "xds.config.supports-resource-in-sotw",
]);

const BOTH_WAYS = Object.freeze({ requestStream: true, responseStream: true });

export function adsMethod(
  schema: Schema,
  service = AGGREGATED_SERVICE,
): MethodDefinition<DiscoveryRequest, DiscoveryResponse> {
  return grpcMethod(schema, service.stateOfTheWorld, REQUEST, RESPONSE, BOTH_WAYS);
}

export function deltaMethod(
  schema: Schema,
  service = AGGREGATED_SERVICE,
): MethodDefinition<DeltaRequest, DeltaResponse> {
  return grpcMethod(schema, service.delta, DELTA_REQUEST, DELTA_RESPONSE, BOTH_WAYS);
}
