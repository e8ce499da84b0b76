import type { MethodDefinition } from "@grpc/grpc-js";
import { grpcMethod } from "../schema/grpc-method.ts";
import type { Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";

export type DiscoveryRequest = Message<"envoy.service.discovery.v3.DiscoveryRequest">;
export type DiscoveryResponse = Message<"envoy.service.discovery.v3.DiscoveryResponse">;

export function adsMethod(schema: Schema): MethodDefinition<DiscoveryRequest, DiscoveryResponse> {
  return grpcMethod(
    schema,
    "/envoy.service.discovery.v3.AggregatedDiscoveryService/StreamAggregatedResources",
    "envoy.service.discovery.v3.DiscoveryRequest",
    "envoy.service.discovery.v3.DiscoveryResponse",
    { requestStream: true, responseStream: true },
  );
}
