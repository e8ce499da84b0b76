import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type GoogleTarget, googleGrpcSupport, parseGoogleTarget } from "./grpc-google-target.ts";

type ClusterTarget = Readonly<{ kind: "cluster"; name: string }>;

/** A gRPC server, and how to call it. */
export interface GrpcService {
  readonly target: ClusterTarget | GoogleTarget;
  readonly authority: string | undefined;
  readonly maxMessageBytes: number;
  /** Sent with each call. */
  readonly metadata?: readonly (readonly [key: string, value: string | Buffer])[];
  /** The waits before a stream is opened again, if they are configured. */
  readonly backOff?: Readonly<{ baseMs: number; maxMs: number }>;
}

export const DEFAULT_MAX_MESSAGE_BYTES = 256 * 1024 * 1024;
const RETRIED_FOREVER = "a discovery stream is opened again after any failure, without limit";

export const grpcServiceSupport: readonly SupportTable[] = [
  googleGrpcSupport,
  {
    "envoy.config.core.v3.GrpcService": {
      implemented: ["envoy_grpc", "google_grpc", "initial_metadata", "timeout"],
      inert: { retry_policy: RETRIED_FOREVER },
    },
    "envoy.config.core.v3.GrpcService.EnvoyGrpc": {
      implemented: ["cluster_name", "authority", "max_receive_message_length", "retry_policy"],
      inert: { skip_envoy_headers: "no x-envoy headers are sent to the control plane" },
    },
    "envoy.config.core.v3.RetryPolicy": { implemented: ["retry_back_off", "num_retries", "retry_on"] },
    "envoy.config.core.v3.BackoffStrategy": { implemented: ["base_interval", "max_interval"] },
  },
];

export function parseGrpcService(proto: Message<"envoy.config.core.v3.GrpcService">, at: FieldPath): GrpcService {
  const { envoy_grpc: envoy, google_grpc: google } = proto;
  if (proto.timeout !== undefined) at.field("timeout").inert("a discovery stream has no deadline");
  const metadata = at.each("initial_metadata", proto.initial_metadata, parseMetadataEntry);
  if (google !== undefined) {
    const target = parseGoogleTarget(google, at.field("google_grpc"));
    return Object.freeze({ target, authority: undefined, maxMessageBytes: DEFAULT_MAX_MESSAGE_BYTES, metadata });
  }
  if (envoy?.cluster_name === undefined) throw at.error("must set envoy_grpc or google_grpc");
  for (const field of ["num_retries", "retry_on"] as const) {
    if (envoy.retry_policy?.[field] !== undefined) at.field(`envoy_grpc.retry_policy.${field}`).inert(RETRIED_FOREVER);
  }
  const backOff = envoy.retry_policy?.retry_back_off;
  return Object.freeze({
    target: { kind: "cluster" as const, name: envoy.cluster_name },
    authority: envoy.authority ?? envoy.cluster_name,
    maxMessageBytes: envoy.max_receive_message_length || DEFAULT_MAX_MESSAGE_BYTES,
    metadata,
    backOff: backOff && parseBackOff(backOff, at.field("envoy_grpc.retry_policy.retry_back_off")),
  });
}

export function parseBackOff(
  proto: Message<"envoy.config.core.v3.BackoffStrategy">,
  at: FieldPath,
): GrpcService["backOff"] {
  const baseMs = toMs(proto.base_interval);
  if (!baseMs) throw at.field("base_interval").error("must be at least 1ms");
  const maxMs = toMs(proto.max_interval) ?? baseMs * 10;
  if (maxMs < baseMs) throw at.field("max_interval").error("must be at least base_interval");
  return { baseMs, maxMs };
}

function parseMetadataEntry(
  proto: Message<"envoy.config.core.v3.HeaderValue">,
  at: FieldPath,
): [string, string | Buffer] {
  const key = (proto.key ?? "").toLowerCase();
  if (!/^[0-9a-z_.-]+$/.test(key)) throw at.field("key").error("may have only letters, digits and _ . -");
  const value = proto.value ?? "";
  if (key.endsWith("-bin")) return [key, Buffer.from(value, "base64")];
  if (/[^ -~]/.test(value)) throw at.field("value").error("must be printable ASCII");
  return [key, value];
}
