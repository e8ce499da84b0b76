import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { RoutePriority } from "./circuit-breakers.ts";
import { type HashPolicy, hashPolicySupport, parseHashPolicy } from "./hash-policy.ts";
import { type MirrorPolicy, mirrorPolicySupport, parseMirrorPolicies } from "./mirror-policy.ts";
import { retryHostsSupport } from "./retry-hosts.ts";
import { DEFAULT_RETRY_POLICY, parseRetryPolicy, type RetryPolicy, retryPolicySupport } from "./retry-policy.ts";
import type { HostLevels } from "./route-levels.ts";

type RouteAction = Message<"envoy.config.route.v3.RouteAction">;

/** How the router goes about a route's attempts. */
export interface ForwardPolicy {
  /** 0 for none. */
  readonly timeoutMs: number;
  /** The same without Envoy's default, which a gRPC client does not have. */
  readonly statedTimeoutMs: number;
  /** Present when a gRPC request's own `grpc-timeout` takes the place of `timeoutMs`. 0 for no cap. */
  readonly maxGrpcTimeoutMs: number | undefined;
  readonly grpcTimeoutOffsetMs: number;
  readonly retry: RetryPolicy;
  readonly hedges: boolean;
  readonly priority: RoutePriority;
  readonly hashPolicy: HashPolicy | undefined;
  readonly mirrors: readonly MirrorPolicy[];
  readonly mirrorClusters: readonly string[];
  readonly clusterNotFoundStatus: number;
  readonly autoHostRewrite: boolean;
  /** How much body is kept for a retry, in place of the listener's buffer limit. */
  readonly bodyBufferLimit: number | undefined;
  /** The same, but it can only lower the listener's limit. */
  readonly bodyBufferCap: number;
  readonly attemptCountInRequest: boolean;
  readonly attemptCountInResponse: boolean;
  readonly marksTimeoutRetries: boolean;
}

export type ForwardPolicyParser = (proto: RouteAction, at: FieldPath) => ForwardPolicy;

const ownSupport: SupportTable = {
  "envoy.config.route.v3.VirtualHost": {
    implemented: [
      "retry_policy",
      "hedge_policy",
      "include_request_attempt_count",
      "include_attempt_count_in_response",
      "include_is_timeout_retry_header",
      "per_request_buffer_limit_bytes",
      "request_body_buffer_limit",
    ],
  },
  "envoy.config.route.v3.Route": { implemented: ["per_request_buffer_limit_bytes", "request_body_buffer_limit"] },
  "envoy.config.route.v3.RouteAction": {
    implemented: [
      "timeout",
      "retry_policy",
      "hedge_policy",
      "max_grpc_timeout",
      "grpc_timeout_offset",
      "cluster_not_found_response_code",
      "auto_host_rewrite",
      "priority",
    ],
  },
  "envoy.config.route.v3.HedgePolicy": {
    implemented: ["hedge_on_per_try_timeout"],
    inert: { initial_requests: "Envoy ignores it too", additional_request_chance: "Envoy ignores it too" },
  },
};

export const forwardPolicySupport: readonly SupportTable[] = [
  ownSupport,
  hashPolicySupport,
  retryPolicySupport,
  retryHostsSupport,
  mirrorPolicySupport,
];

const DEFAULT_TIMEOUT_MS = 15_000;
const NOT_FOUND_STATUS = { SERVICE_UNAVAILABLE: 503, NOT_FOUND: 404, INTERNAL_SERVER_ERROR: 500 } as const;

/** Parses what a virtual host's routes inherit, once, and gives the parser for each of them. */
export function forwardPolicyParser({ table, tableAt, host, hostAt }: HostLevels): ForwardPolicyParser {
  const hostRetry = host.retry_policy && parseRetryPolicy(host.retry_policy, hostAt.field("retry_policy"));
  const hostMirrors = parseMirrorPolicies(host, hostAt) ?? parseMirrorPolicies(table, tableAt) ?? [];
  const routesWithLimits = new Map(host.routes?.filter(hasBufferLimit).map((route) => [route.route, route]));
  return (proto, at) => {
    const retry = proto.retry_policy ? parseRetryPolicy(proto.retry_policy, at.field("retry_policy")) : hostRetry;
    const mirrors = parseMirrorPolicies(proto, at) ?? hostMirrors;
    const route = routesWithLimits.get(proto);
    const bodyBufferLimit = route?.request_body_buffer_limit ?? host.request_body_buffer_limit;
    // In Envoy, max_stream_duration switches off the older timeout fields.
    const timed: RouteAction = proto.max_stream_duration ? { timeout: { seconds: 0, nanos: 0 } } : proto;
    return Object.freeze({
      timeoutMs: toMs(timed.timeout) ?? DEFAULT_TIMEOUT_MS,
      statedTimeoutMs: toMs(timed.timeout) ?? 0,
      maxGrpcTimeoutMs: toMs(timed.max_grpc_timeout),
      grpcTimeoutOffsetMs: toMs(timed.grpc_timeout_offset) ?? 0,
      retry: retry ?? DEFAULT_RETRY_POLICY,
      hedges: (proto.hedge_policy ?? host.hedge_policy)?.hedge_on_per_try_timeout ?? false,
      hashPolicy: parseHashPolicy(proto.hash_policy, at),
      priority: proto.priority ?? "DEFAULT",
      mirrors,
      mirrorClusters: mirrors.flatMap(({ cluster }) => cluster ?? []),
      clusterNotFoundStatus: NOT_FOUND_STATUS[proto.cluster_not_found_response_code ?? "SERVICE_UNAVAILABLE"],
      autoHostRewrite: proto.auto_host_rewrite ?? false,
      bodyBufferLimit: bodyBufferLimit === undefined ? undefined : Number(bodyBufferLimit),
      bodyBufferCap: route?.per_request_buffer_limit_bytes ?? host.per_request_buffer_limit_bytes ?? Infinity,
      attemptCountInRequest: host.include_request_attempt_count ?? false,
      attemptCountInResponse: host.include_attempt_count_in_response ?? false,
      marksTimeoutRetries: host.include_is_timeout_retry_header ?? false,
    });
  };
}

function hasBufferLimit(route: Message<"envoy.config.route.v3.Route">): boolean {
  return route.per_request_buffer_limit_bytes !== undefined || route.request_body_buffer_limit !== undefined;
}
