import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { checkApiVersion } from "./config-source.ts";

/** A control plane, reached by gRPC. */
export interface ManagementServer {
  readonly target: Readonly<{ kind: "cluster"; name: string }> | Readonly<{ kind: "uri"; uri: string }>;
  readonly authority: string | undefined;
  readonly maxMessageBytes: number;
  readonly nodeOnFirstRequestOnly: boolean;
}

const DEFAULT_MAX_MESSAGE_BYTES = 256 * 1024 * 1024;

export const managementServerSupport: SupportTable = {
  "envoy.config.core.v3.ApiConfigSource": {
    implemented: ["api_type", "transport_api_version", "grpc_services", "set_node_on_first_message_only"],
    inert: {
      refresh_delay: "it applies only to REST",
      request_timeout: "it applies only to REST",
      rate_limit_settings: "discovery requests are batched, not rate limited",
    },
  },
  "envoy.config.core.v3.GrpcService": {
    implemented: ["envoy_grpc", "google_grpc"],
    inert: { timeout: "a discovery stream has no deadline" },
  },
  "envoy.config.core.v3.GrpcService.EnvoyGrpc": {
    implemented: ["cluster_name", "authority", "max_receive_message_length"],
    inert: {
      retry_policy: "reconnection backs off from 500ms to 30s",
      skip_envoy_headers: "no x-envoy headers are sent to the control plane",
    },
  },
  "envoy.config.core.v3.GrpcService.GoogleGrpc": {
    implemented: ["target_uri"],
    inert: {
      stat_prefix: "there are no statistics for gRPC clients",
      per_stream_buffer_limit_bytes: "buffer tuning",
    },
  },
};

export function parseManagementServer(
  proto: Message<"envoy.config.core.v3.ApiConfigSource">,
  at: FieldPath,
): ManagementServer {
  if (proto.api_type === undefined) throw at.field("api_type").error("must be GRPC");
  if (proto.api_type !== "GRPC") throw at.field("api_type").unsupported(`API type ${proto.api_type}`);
  checkApiVersion(proto.transport_api_version, at.field("transport_api_version"));
  const [service, ...others] = proto.grpc_services ?? [];
  if (service === undefined || others.length > 0) throw at.field("grpc_services").error("must have exactly one entry");

  const target = parseTarget(service, at.field("grpc_services").index(0));
  return Object.freeze({
    target,
    authority: service.envoy_grpc?.authority ?? service.envoy_grpc?.cluster_name,
    maxMessageBytes: service.envoy_grpc?.max_receive_message_length || DEFAULT_MAX_MESSAGE_BYTES,
    nodeOnFirstRequestOnly: proto.set_node_on_first_message_only ?? false,
  });
}

function parseTarget(proto: Message<"envoy.config.core.v3.GrpcService">, at: FieldPath): ManagementServer["target"] {
  if (proto.envoy_grpc?.cluster_name !== undefined) return { kind: "cluster", name: proto.envoy_grpc.cluster_name };
  if (proto.google_grpc?.target_uri !== undefined) return { kind: "uri", uri: proto.google_grpc.target_uri };
  throw at.error("must set envoy_grpc or google_grpc");
}
