import type { Facts, Test } from "../match/facts.ts";
import { describeVerdict, judge, mergeMetadata, parseEngines, rbacSupport } from "../match/rbac/engine.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const NETWORK_RBAC = "envoy.extensions.filters.network.rbac.v3.RBAC";

export const networkRbacSupport: readonly SupportTable[] = [
  ...rbacSupport,
  {
    [NETWORK_RBAC]: {
      // Nothing that a rule can read changes after the handshake, so one check serves both enforcement types.
      implemented: [
        "rules",
        "matcher",
        "shadow_rules",
        "shadow_matcher",
        "shadow_rules_stat_prefix",
        "enforcement_type",
        "delay_deny",
      ],
      inert: { stat_prefix: "Nuncio does not keep these stats" },
    },
  },
];

export interface NetworkRbac {
  readonly kind: "rbac";
  /** Equal for equal configs. */
  readonly fingerprint: Uint8Array;
  readonly admits: Test;
  readonly denyDelayMs: number;
}

export function parseNetworkRbac(proto: Message<typeof NETWORK_RBAC>, at: FieldPath): NetworkRbac {
  const { enforced, shadow } = parseEngines(proto, at, "network");
  const shadowPrefix = `${proto.shadow_rules_stat_prefix ?? ""}shadow_`;
  return {
    kind: "rbac",
    fingerprint: at.schema.canonical(NETWORK_RBAC, at.schema.encode(NETWORK_RBAC, proto)),
    denyDelayMs: toMs(proto.delay_deny) ?? 0,
    admits(facts: Facts): boolean {
      if (shadow) mergeMetadata(facts, "envoy.filters.network.rbac", describeVerdict(shadow(facts), shadowPrefix));
      return enforced === undefined || judge(enforced, facts).allowed;
    },
  };
}
