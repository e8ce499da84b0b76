import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseRetryPolicy, type RetryPolicy, retryPolicySupport } from "./retry-policy.ts";
import type { HostLevels } from "./route-levels.ts";

/** How the router goes about a route's attempts. */
export interface ForwardPolicy {
  /** 0 for none. */
  readonly timeoutMs: number;
  readonly retry: RetryPolicy | undefined;
}

export type ForwardPolicyParser = (proto: Message<"envoy.config.route.v3.RouteAction">, at: FieldPath) => ForwardPolicy;

export const forwardPolicySupport: SupportTable = {
  ...retryPolicySupport,
  "envoy.config.route.v3.VirtualHost": { implemented: ["retry_policy"] },
  "envoy.config.route.v3.RouteAction": { implemented: ["timeout", "retry_policy"] },
};

const DEFAULT_TIMEOUT_MS = 15_000;

/** Parses what a virtual host's routes inherit, once, and gives the parser for each of them. */
export function forwardPolicyParser({ host, hostAt }: HostLevels): ForwardPolicyParser {
  const inherited = host.retry_policy && parseRetryPolicy(host.retry_policy, hostAt.field("retry_policy"));
  return (proto, at) =>
    Object.freeze({
      timeoutMs: toMs(proto.timeout) ?? DEFAULT_TIMEOUT_MS,
      retry: proto.retry_policy ? parseRetryPolicy(proto.retry_policy, at.field("retry_policy")) : inherited,
    });
}
