import { GRPC_PREFIX_BYTES, grpcFrame, grpcStatusOf } from "../http/grpc.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import { ClusterCallError, type ClusterCaller, type ClusterResponse } from "./cluster-call.ts";

/** A gRPC server that a filter calls, through a cluster that speaks HTTP/2. */
export interface GrpcTarget {
  readonly cluster: string;
  readonly authority: string;
  readonly metadata: readonly (readonly [name: string, value: string])[];
  readonly maxMessageBytes: number;
  /** The service's own `timeout`, for the filters that use it. */
  readonly timeoutMs: number | undefined;
}

/** A call that did not end with the status OK. */
export class GrpcCallError extends Error {
  override readonly name = "GrpcCallError";

  constructor(
    readonly code: number,
    problem: string,
    options?: ErrorOptions,
  ) {
    super(`gRPC status ${code}: ${problem}`, options);
  }
}

const CANCELLED = 1;
const UNKNOWN = 2;
const DEADLINE_EXCEEDED = 4;
const RESOURCE_EXHAUSTED = 8;
const INTERNAL = 13;
const UNAVAILABLE = 14;
const CODES: Readonly<Partial<Record<ClusterCallError["reason"], number>>> = {
  cancelled: CANCELLED,
  timeout: DEADLINE_EXCEEDED,
  "too-large": RESOURCE_EXHAUSTED,
};

const DEFAULT_MAX_MESSAGE_BYTES = 4 * 1024 * 1024;
/** `grpc-timeout` has room for eight digits. */
const LONGEST_TIMEOUT_MS = 99_999_999;

export function parseGrpcTarget(proto: Message<"envoy.config.core.v3.GrpcService">, at: FieldPath): GrpcTarget {
  const { envoy_grpc: envoy } = proto;
  if (proto.google_grpc !== undefined) throw at.field("google_grpc").unsupported("google_grpc in a filter");
  if (envoy?.cluster_name === undefined) throw at.error("must set envoy_grpc");
  // A retry can turn a failed check into a passed one, so it is not left out quietly.
  if (proto.retry_policy !== undefined) throw at.field("retry_policy").unsupported("retrying a filter's gRPC call");
  const metadata = at.each("initial_metadata", proto.initial_metadata, ({ key = "", value = "" }, entryAt) => {
    if (!/^[\w.-]+$/.test(key)) throw entryAt.field("key").error("may have only letters, digits and _ . -");
    if (/[^ -~]/.test(value)) throw entryAt.field("value").error("must be printable ASCII");
    if (value.includes("%")) throw entryAt.field("value").unsupported("a format string in initial_metadata");
    return [key.toLowerCase(), value] as const;
  });
  return Object.freeze({
    cluster: envoy.cluster_name,
    authority: envoy.authority || envoy.cluster_name,
    metadata,
    maxMessageBytes: envoy.max_receive_message_length || DEFAULT_MAX_MESSAGE_BYTES,
    timeoutMs: toMs(proto.timeout),
  });
}

/** `path` is `/package.Service/Method`. Rejects with a `GrpcCallError`. */
export async function callUnary(
  caller: ClusterCaller,
  target: GrpcTarget,
  path: string,
  message: Uint8Array,
  timeoutMs: number,
): Promise<Uint8Array> {
  const body = grpcFrame(message);
  const headers: (readonly [string, string])[] = [
    ["te", "trailers"],
    ["content-type", "application/grpc"],
    ...target.metadata,
  ];
  if (timeoutMs > 0) headers.push(["grpc-timeout", `${Math.min(Math.ceil(timeoutMs), LONGEST_TIMEOUT_MS)}m`]);
  const { cluster, authority } = target;
  const maxResponseBytes = GRPC_PREFIX_BYTES + target.maxMessageBytes;
  const response = await caller
    .call({ cluster, authority, path, headers, body, timeoutMs, maxResponseBytes })
    .catch((cause: unknown) => {
      if (!(cause instanceof ClusterCallError)) throw cause;
      throw new GrpcCallError(CODES[cause.reason] ?? UNAVAILABLE, cause.message, { cause });
    });
  return messageIn(response);
}

function messageIn({ status, headers, body, trailers }: ClusterResponse): Uint8Array {
  const ending = trailers ?? headers;
  const code = ending.get("grpc-status");
  if (code !== undefined && code !== "0") {
    throw new GrpcCallError(Number(code) || UNKNOWN, ending.get("grpc-message") ?? "the server gave no message");
  }
  if (status !== 200) throw new GrpcCallError(grpcStatusOf(status), `the HTTP status is ${status}`);
  if (code === undefined) throw new GrpcCallError(UNKNOWN, "the response has no grpc-status");
  if (body.length < GRPC_PREFIX_BYTES || body[0] !== 0 || body.readUInt32BE(1) !== body.length - GRPC_PREFIX_BYTES) {
    throw new GrpcCallError(INTERNAL, "the response is not one uncompressed message");
  }
  return body.subarray(GRPC_PREFIX_BYTES);
}
