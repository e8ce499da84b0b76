import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { checkApiVersion } from "./api-version.ts";
import { type GrpcService, grpcServiceSupport, parseGrpcService } from "./grpc-service.ts";

/** A control plane, reached by gRPC. */
export interface ManagementServer extends GrpcService {
  readonly nodeOnFirstRequestOnly: boolean;
  /** A listener or cluster that the server deletes stays in use. */
  readonly ignoresDeletion?: boolean;
}

export const managementServerSupport: readonly SupportTable[] = [
  ...grpcServiceSupport,
  {
    "envoy.config.core.v3.ApiConfigSource": {
      implemented: ["api_type", "transport_api_version", "grpc_services", "set_node_on_first_message_only"],
      inert: {
        refresh_delay: "it applies only to REST",
        request_timeout: "it applies only to REST",
        rate_limit_settings: "discovery requests are batched, not rate limited",
      },
    },
  },
];

export function parseManagementServer(
  proto: Message<"envoy.config.core.v3.ApiConfigSource">,
  at: FieldPath,
): ManagementServer {
  if (proto.api_type === undefined) throw at.field("api_type").error("must be GRPC");
  if (proto.api_type !== "GRPC") throw at.field("api_type").unsupported(`API type ${proto.api_type}`);
  checkApiVersion(proto.transport_api_version, at.field("transport_api_version"));
  const [service, ...others] = proto.grpc_services ?? [];
  if (service === undefined || others.length > 0) throw at.field("grpc_services").error("must have exactly one entry");

  return Object.freeze({
    ...parseGrpcService(service, at.field("grpc_services").index(0)),
    nodeOnFirstRequestOnly: proto.set_node_on_first_message_only ?? false,
  });
}
