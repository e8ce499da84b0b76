import type { CorsPolicy } from "../http/cors-policy.ts";
import { parseStringMatcher } from "../match/string-matcher.ts";
import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { checkHeaderValue } from "./header-edits.ts";
import { parseRuntimeSwitch } from "./runtime-switch.ts";

const POLICY_FIELDS = {
  implemented: [
    "allow_origin_string_match",
    "allow_methods",
    "allow_headers",
    "expose_headers",
    "max_age",
    "allow_credentials",
    "filter_enabled",
    "allow_private_network_access",
    "forward_not_matching_preflights",
  ],
  inert: { shadow_enabled: "Nuncio does not keep these stats" },
} as const;

export const corsPolicySupport: SupportTable = {
  "envoy.config.route.v3.VirtualHost": { implemented: ["cors"] },
  "envoy.config.route.v3.RouteAction": { implemented: ["cors"] },
  "envoy.config.route.v3.CorsPolicy": POLICY_FIELDS,
  "envoy.extensions.filters.http.cors.v3.CorsPolicy": POLICY_FIELDS,
};

/** The filter's own `CorsPolicy` has the same fields as the route's deprecated one. */
export function parseCorsPolicy(proto: Message<"envoy.config.route.v3.CorsPolicy">, at: FieldPath): CorsPolicy {
  const headerValue = (field: "allow_methods" | "allow_headers" | "expose_headers" | "max_age"): string | undefined => {
    const text = proto[field];
    if (!text) return undefined;
    checkHeaderValue(text, at.field(field));
    return toWireText(text);
  };
  const origins = proto.allow_origin_string_match;
  return {
    enabled: parseRuntimeSwitch(proto.filter_enabled, true),
    origins: origins && at.each("allow_origin_string_match", origins, parseStringMatcher),
    methods: headerValue("allow_methods"),
    headers: headerValue("allow_headers"),
    exposedHeaders: headerValue("expose_headers"),
    maxAge: headerValue("max_age"),
    credentials: proto.allow_credentials,
    privateNetwork: proto.allow_private_network_access,
    forwardsOtherPreflights: proto.forward_not_matching_preflights,
  };
}

/** Adds a level's deprecated `cors` field to those of the less specific levels. */
export function inheritCors(
  proto: Message<"envoy.config.route.v3.CorsPolicy"> | undefined,
  levelAt: FieldPath,
  outer: readonly CorsPolicy[] | undefined,
): readonly CorsPolicy[] | undefined {
  return proto === undefined ? outer : [...(outer ?? []), parseCorsPolicy(proto, levelAt.field("cors"))];
}
