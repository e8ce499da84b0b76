import type { FieldPath } from "../../schema/field-path.ts";
import type { Any, JsonObject, Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import type { Facts } from "../facts.ts";
import { parseConnectionInput, parseRequestInput } from "../tree/common-inputs.ts";
import { matcherTreeSupport, parseMatcherTree } from "../tree/matcher-tree.ts";
import { type Layer, parsePolicy, policySupport } from "./policy.ts";

const RULES = "envoy.config.rbac.v3.RBAC";
const ACTION = "envoy.config.rbac.v3.Action";

export const rbacSupport: readonly SupportTable[] = [
  ...matcherTreeSupport,
  policySupport,
  {
    [RULES]: { implemented: ["action", "policies"], inert: { audit_logging_options: "there are no audit loggers" } },
    [ACTION]: { implemented: ["name", "action"] },
  },
];

export interface Verdict {
  readonly allowed: boolean;
  /** The policy or action that matched, if one did. */
  readonly policy: string | undefined;
  /** Whether to log. Absent unless the rules have a LOG action. */
  readonly logHint: boolean | undefined;
}

type Engine = (facts: Facts) => Verdict;

export interface Engines {
  readonly enforced: Engine | undefined;
  readonly shadow: Engine | undefined;
}

type Matcher = Message<"xds.type.matcher.v3.Matcher">;
type RulesProto = Pick<
  Message<"envoy.extensions.filters.http.rbac.v3.RBAC">,
  "rules" | "matcher" | "shadow_rules" | "shadow_matcher"
>;

export function parseEngines(proto: RulesProto, at: FieldPath, layer: Layer): Engines {
  const parse = (prefix: "" | "shadow_"): Engine | undefined => {
    const rules = proto[`${prefix}rules`];
    const matcher = proto[`${prefix}matcher`];
    if (matcher === undefined) return rules && parseRules(rules, at.field(`${prefix}rules`), layer);
    if (rules) at.field(`${prefix}rules`).warn(`is ignored, since ${prefix}matcher is set`);
    return parseMatcher(matcher, at.field(`${prefix}matcher`), layer);
  };
  return { enforced: parse(""), shadow: parse("shadow_") };
}

function parseRules({ action = "ALLOW", policies }: Message<typeof RULES>, at: FieldPath, layer: Layer): Engine {
  const verdictOf = (policy: string | undefined): Verdict => {
    const matched = policy !== undefined;
    if (action === "LOG") return { allowed: true, policy, logHint: matched };
    return { allowed: matched === (action === "ALLOW"), policy, logHint: undefined };
  };
  const inOrder = [...(policies ?? [])]
    .sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    .map(([name, policy]) => ({
      matches: parsePolicy(policy, at.field("policies").key(name), layer),
      verdict: verdictOf(name),
    }));
  const otherwise = verdictOf(undefined);
  return (facts) => inOrder.find(({ matches }) => matches(facts))?.verdict ?? otherwise;
}

function parseMatcher(proto: Matcher, at: FieldPath, layer: Layer): Engine {
  let logs = false;
  const find = parseMatcherTree(proto, at, {
    parseInput: layer === "http" ? parseRequestInput : parseConnectionInput,
    parseAction(config: Any, actionAt: FieldPath): Required<Message<typeof ACTION>> {
      const { name = "", action = "ALLOW" } = actionAt.unpack(config, ACTION);
      logs ||= action === "LOG";
      return { name, action };
    },
  });
  return (facts) => {
    const found = find(facts);
    if (found === undefined) return { allowed: false, policy: undefined, logHint: undefined };
    return { allowed: found.action !== "DENY", policy: found.name, logHint: logs ? found.action === "LOG" : undefined };
  };
}

/** The dynamic metadata that tells of a verdict. `prefix` ends in `shadow_` or `enforced_`. */
export function describeVerdict({ allowed, policy }: Verdict, prefix: string): JsonObject {
  const result = { [`${prefix}engine_result`]: allowed ? "allowed" : "denied" };
  return policy ? { ...result, [`${prefix}effective_policy_id`]: policy } : result;
}

export function mergeMetadata({ metadata }: Facts, namespace: string, fields: JsonObject): void {
  const earlier = metadata.get(namespace);
  metadata.set(namespace, earlier === undefined ? fields : { ...earlier, ...fields });
}

/** Runs an enforced engine, and leaves its hint for access logs. */
export function judge(engine: Engine, facts: Facts): Verdict {
  const verdict = engine(facts);
  if (verdict.logHint !== undefined) mergeMetadata(facts, "envoy.common", { access_log_hint: verdict.logHint });
  return verdict;
}
