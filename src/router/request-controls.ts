import { isGrpcRequest } from "../http/grpc.ts";
import type { HeaderSource, RequestHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { ForwardPolicy } from "../resources/forward-policy.ts";
import { conditionsIn, RETRY_ON, RETRY_ON_GRPC, splitList, unknownConditionsIn } from "../resources/retry-on.ts";
import type { RetryPolicy } from "../resources/retry-policy.ts";
import type { RouterConfig } from "../resources/router-config.ts";
import { formatGrpcTimeout, parseGrpcTimeout } from "./grpc-timeout.ts";

const EXPECTED_TIMEOUT = "x-envoy-expected-rq-timeout-ms";
const RETRY_ON_HEADER = "x-envoy-retry-on";
const RETRY_GRPC_ON_HEADER = "x-envoy-retry-grpc-on";

/** A route's timeouts, as one request's headers have changed them. */
export class RequestControls {
  /** 0 for none. */
  timeoutMs: number;
  /** 0 for none. */
  perTryTimeoutMs: number;
  hedges: boolean;
  timesOutWith204 = false;
  private readonly usesGrpcTimeout: boolean;
  private readonly announcesTimeout: boolean;

  /** Takes the headers that it obeys out of the request. */
  constructor(head: RequestHead, policy: ForwardPolicy, config: RouterConfig | undefined, routeMs = policy.timeoutMs) {
    const { retry } = policy;
    this.usesGrpcTimeout = policy.maxGrpcTimeoutMs !== undefined && isGrpcRequest(head);
    this.announcesTimeout = !config?.suppressEnvoyHeaders;
    this.timeoutMs = this.usesGrpcTimeout ? grpcTimeoutMs(head.headers, policy) : routeMs;
    this.perTryTimeoutMs = retry.perTryTimeoutMs;
    this.hedges = policy.hedges;
    if (hasEnvoyHeader(head.headers)) this.obey(head.headers, config?.respectsExpectedTimeout ?? false);
    if (this.timeoutMs > 0 && this.perTryTimeoutMs >= this.timeoutMs) this.perTryTimeoutMs = 0;
  }

  /** Tells the upstream how long the next attempt has. */
  announceTimeout(headers: HeaderMap, elapsedMs: number): void {
    let ms = this.hedges || this.perTryTimeoutMs === 0 ? this.timeoutMs : this.perTryTimeoutMs;
    if (ms === 0) return;
    if (this.timeoutMs > 0) ms = Math.max(1, Math.min(ms, this.timeoutMs - elapsedMs));
    if (this.announcesTimeout) headers.set(EXPECTED_TIMEOUT, String(ms));
    if (this.usesGrpcTimeout) headers.set("grpc-timeout", formatGrpcTimeout(ms));
  }

  private obey(headers: HeaderMap, respectsExpectedTimeout: boolean): void {
    const expected = respectsExpectedTimeout ? headers.get(EXPECTED_TIMEOUT) : undefined;
    this.timeoutMs = wholeNumber(expected ?? take(headers, "x-envoy-upstream-rq-timeout-ms")) ?? this.timeoutMs;
    this.perTryTimeoutMs = wholeNumber(take(headers, "x-envoy-upstream-rq-per-try-timeout-ms")) ?? this.perTryTimeoutMs;
    this.timesOutWith204 = take(headers, "x-envoy-upstream-rq-timeout-alt-response") !== undefined;
    const hedge = take(headers, "x-envoy-hedge-on-per-try-timeout");
    if (hedge === "true" || hedge === "false") this.hedges = hedge === "true";
  }
}

/** The route's policy with what the request's headers add, which are taken out. Absent if nothing is retried. */
export function takeRetryPolicy(head: RequestHead, routePolicy: RetryPolicy): RetryPolicy | undefined {
  const policy = hasRetryControl(head.headers) ? takeRetryControls(head.headers, routePolicy) : routePolicy;
  return policy.conditions !== 0 && isRetriable(head, policy) ? policy : undefined;
}

export function isRetriable(head: RequestHead, { requestHeaders }: RetryPolicy): boolean {
  return requestHeaders.length === 0 || requestHeaders.some((matches) => matches(head));
}

/** The refusal of a request that has a bad value in one of the named headers. */
export function checkStrictly(headers: HeaderMap, names: readonly string[]): LocalReply | undefined {
  for (const name of names) {
    const value = headers.get(name);
    if (value === undefined || isValid(name, value)) continue;
    return new LocalReply(400, Buffer.from(`invalid header '${name}' with value '${value}'`, "latin1"), {
      details: `request_headers_failed_strict_check{${name}}`,
      flag: "IH",
    });
  }
  return undefined;
}

/** An unsigned 64-bit decimal, held to what a number counts exactly. */
export function wholeNumber(text: string | undefined): number | undefined {
  if (text === undefined || !/^\+?\d{1,20}$/.test(text) || BigInt(text) >= 2n ** 64n) return undefined;
  return Math.min(Number(text), Number.MAX_SAFE_INTEGER);
}

function isValid(name: string, value: string): boolean {
  if (name === RETRY_ON_HEADER) return unknownConditionsIn(value, RETRY_ON).length === 0;
  if (name === RETRY_GRPC_ON_HEADER) return unknownConditionsIn(value, RETRY_ON_GRPC).length === 0;
  return wholeNumber(value) !== undefined;
}

function takeRetryControls(headers: HeaderMap, policy: RetryPolicy): RetryPolicy {
  const conditions =
    policy.conditions |
    conditionsIn(take(headers, RETRY_ON_HEADER) ?? "", RETRY_ON) |
    conditionsIn(take(headers, RETRY_GRPC_ON_HEADER) ?? "", RETRY_ON_GRPC);
  const retries = wholeNumber(take(headers, "x-envoy-max-retries")) ?? policy.retries;
  const codes = splitList(take(headers, "x-envoy-retriable-status-codes") ?? "");
  const names = splitList(take(headers, "x-envoy-retriable-header-names")?.toLowerCase() ?? "");
  if (conditions === 0) return policy;
  return {
    ...policy,
    conditions,
    retries,
    statusCodes: policy.statusCodes.concat(codes.flatMap((code) => wholeNumber(code) ?? [])),
    responseHeaders: policy.responseHeaders.concat(
      names.map((name) => (response: HeaderSource) => response.get(name) !== undefined),
    ),
  };
}

function grpcTimeoutMs(headers: HeaderMap, { maxGrpcTimeoutMs = 0, grpcTimeoutOffsetMs }: ForwardPolicy): number {
  const asked = parseGrpcTimeout(headers.get("grpc-timeout"));
  const ms = grpcTimeoutOffsetMs < asked ? asked - grpcTimeoutOffsetMs : asked;
  return maxGrpcTimeoutMs > 0 && (ms === 0 || ms > maxGrpcTimeoutMs) ? maxGrpcTimeoutMs : ms;
}

/** One pass that spares most requests a search for each control. */
function hasEnvoyHeader({ fields }: HeaderMap): boolean {
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string;
    // The connection manager adds the two that are left out to nearly every request.
    if (name.startsWith("x-envoy-") && name !== "x-envoy-internal" && name !== "x-envoy-external-address") return true;
  }
  return false;
}

function hasRetryControl({ fields }: HeaderMap): boolean {
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string;
    if (name.startsWith("x-envoy-retr") || name === "x-envoy-max-retries") return true;
  }
  return false;
}

function take(headers: HeaderMap, name: string): string | undefined {
  const value = headers.get(name);
  if (value !== undefined) headers.delete(name);
  return value;
}
