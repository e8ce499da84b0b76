import { LocalReply } from "../http/local-reply.ts";
import type { Facts } from "../match/facts.ts";
import { describeVerdict, type Engines, judge, mergeMetadata, parseEngines } from "../match/rbac/engine.ts";
import { defineFilter, type FilterContext } from "../registry/filter.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";

const NAME = "envoy.filters.http.rbac";
const CONFIG = "envoy.extensions.filters.http.rbac.v3.RBAC";
const PER_ROUTE = "envoy.extensions.filters.http.rbac.v3.RBACPerRoute";

interface RbacConfig extends Engines {
  /** What the keys of the dynamic metadata start with. */
  readonly enforcedPrefix: string | undefined;
  readonly shadowPrefix: string | undefined;
}

function parseRbac(proto: Message<typeof CONFIG>, at: FieldPath): RbacConfig {
  return {
    ...parseEngines(proto, at, "http"),
    enforcedPrefix: proto.rules_stat_prefix,
    shadowPrefix: proto.shadow_rules_stat_prefix,
  };
}

function authorize({
  config,
  override,
  stream,
  route,
  stats,
}: FilterContext<RbacConfig, RbacConfig>): LocalReply | undefined {
  const { enforced, shadow } = override ?? config;
  if (enforced === undefined && shadow === undefined) return undefined;
  const { connection, client, startTime, metadata } = stream;
  const facts: Facts = { connection, client, stream, startTime, metadata, route };
  const shadowPrefix = override?.shadowPrefix ?? config.shadowPrefix ?? "";
  const shadowVerdict = shadow?.(facts);
  const shadowed = shadowVerdict && describeVerdict(shadowVerdict, `${shadowPrefix}shadow_`);
  const verdict = enforced && judge(enforced, facts);
  const enforcedPrefix = override?.enforcedPrefix ?? config.enforcedPrefix ?? "";
  mergeMetadata(facts, NAME, { ...shadowed, ...(verdict && describeVerdict(verdict, `${enforcedPrefix}enforced_`)) });
  if (stats && shadowVerdict && !shadowPrefix) stats.rbac[shadowVerdict.allowed ? "shadow_allowed" : "shadow_denied"]++;
  if (stats && verdict && !enforcedPrefix) stats.rbac[verdict.allowed ? "allowed" : "denied"]++;
  if (verdict === undefined || verdict.allowed) return undefined;
  const policy = verdict.policy?.replace(/[ \t-\r]/g, "_") || "none";
  return new LocalReply(403, "RBAC: access denied", { details: `rbac_access_denied_matched_policy[${policy}]` });
}

export const rbacFilter = defineFilter({
  name: NAME,
  runs: ["request"],
  support: {
    [CONFIG]: {
      implemented: [
        "rules",
        "matcher",
        "shadow_rules",
        "shadow_matcher",
        "rules_stat_prefix",
        "shadow_rules_stat_prefix",
      ],
      inert: { track_per_rule_stats: "decisions are not counted by policy" },
    },
    [PER_ROUTE]: { implemented: ["rbac"] },
  },
  config: { type: CONFIG, parse: parseRbac },
  override: { type: PER_ROUTE, parse: (proto, at): RbacConfig => parseRbac(proto.rbac ?? {}, at.field("rbac")) },
  create: (context) => ({ onRequestHeaders: () => authorize(context) }),
});
