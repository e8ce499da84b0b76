import type { FieldPath } from "../schema/field-path.ts";
import type { Any, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import {
  balancingSettingsSupport,
  type LocalitySettings,
  parseLocalitySettings,
  parseSlowStart,
  parseTunable,
  type SlowStart,
  type Tunable,
} from "./balancing-settings.ts";
import type { Health } from "./endpoints.ts";
import {
  type HashConfig,
  hashBalancingSupport,
  MAGLEV,
  parseLegacyHashing,
  parseMaglev,
  parseRingHash,
  RING_HASH,
} from "./hash-balancing.ts";
import { type NamedHosts, namedHostsSupport, OVERRIDE_HOST, parseNamedHosts } from "./named-hosts.ts";
import {
  parseReportedWeights,
  REPORTED_WEIGHTS,
  type ReportedWeightsPolicy,
  reportedWeightsSupport,
} from "./reported-weights.ts";
import { parseLegacySubsets, parseSubsets, SUBSET, type SubsetConfig, subsetsSupport } from "./subsets.ts";

const ROUND_ROBIN = "envoy.extensions.load_balancing_policies.round_robin.v3.RoundRobin";
const LEAST_REQUEST = "envoy.extensions.load_balancing_policies.least_request.v3.LeastRequest";
const RANDOM = "envoy.extensions.load_balancing_policies.random.v3.Random";
const WRR_LOCALITY = "envoy.extensions.load_balancing_policies.wrr_locality.v3.WrrLocality";
const CLUSTER_PROVIDED = "envoy.extensions.load_balancing_policies.cluster_provided.v3.ClusterProvided";

const DEFAULT_PANIC_THRESHOLD = 50;
const DEFAULT_OVERRIDE_STATUSES: readonly Health[] = ["UNKNOWN", "HEALTHY", "DEGRADED"];
const DEFAULT_CHOICES = 2;
// Picking is synchronous, so config may not make it arbitrarily long.
const MOST_CHOICES = 10_000;
const DEEPEST_NESTING = 8;
const FIELDS_OF_A_POLICY = [
  "zone_aware_lb_config",
  "locality_weighted_lb_config",
  "consistent_hashing_lb_config",
] as const;

type ClusterProto = Message<"envoy.config.cluster.v3.Cluster">;

export interface LeastRequestPolicy {
  readonly kind: "least_request";
  /** How many hosts to compare, when weights are equal. */
  readonly choices: number | "all";
  /** How much active requests lower a host's weight, when they are not. */
  readonly bias: Tunable;
  readonly slowStart: SlowStart | undefined;
}

/** A policy that needs to know nothing about the request. */
export type TurnPolicy =
  | Readonly<{ kind: "round_robin"; slowStart: SlowStart | undefined }>
  | LeastRequestPolicy
  | ReportedWeightsPolicy
  | Readonly<{ kind: "random" }>;

type Policy = TurnPolicy | HashConfig | Readonly<{ kind: "cluster_provided" }>;

interface Choice extends LocalitySettings {
  readonly policy: Policy;
  readonly subsets?: SubsetConfig | undefined;
  /** These come before whatever the policy would pick. */
  readonly namedHosts?: NamedHosts | undefined;
}

export interface BalancingConfig extends Choice {
  /** The percentage of available hosts under which a priority panics. */
  readonly panicThreshold: number;
  /** A host does not count against its priority's health until its first health check. */
  readonly excusesNewHosts: boolean;
  /** The health in which a host still takes the requests that ask for it by address. */
  readonly overrideStatuses: readonly Health[];
}

export const DEFAULT_BALANCING: BalancingConfig = Object.freeze({
  policy: Object.freeze({ kind: "round_robin", slowStart: undefined }),
  weighsLocalities: false,
  failsOnPanic: false,
  panicThreshold: DEFAULT_PANIC_THRESHOLD,
  excusesNewHosts: false,
  overrideStatuses: DEFAULT_OVERRIDE_STATUSES,
});

export const balancingSupport: readonly SupportTable[] = [
  balancingSettingsSupport,
  hashBalancingSupport,
  namedHostsSupport,
  reportedWeightsSupport,
  subsetsSupport,
  {
    "envoy.config.cluster.v3.Cluster": {
      implemented: [
        "lb_policy",
        "round_robin_lb_config",
        "least_request_lb_config",
        "ring_hash_lb_config",
        "maglev_lb_config",
        "common_lb_config",
        "lb_subset_config",
        "load_balancing_policy",
      ],
    },
    "envoy.config.cluster.v3.Cluster.CommonLbConfig": {
      implemented: [
        "healthy_panic_threshold",
        "ignore_new_hosts_until_first_hc",
        "override_host_status",
        ...FIELDS_OF_A_POLICY,
      ],
      inert: { update_merge_window: "updates apply at once" },
    },
    "envoy.config.core.v3.HealthStatusSet": { implemented: ["statuses"] },
    "envoy.config.cluster.v3.Cluster.RoundRobinLbConfig": { implemented: ["slow_start_config"] },
    "envoy.config.cluster.v3.Cluster.LeastRequestLbConfig": {
      implemented: ["choice_count", "active_request_bias", "slow_start_config"],
    },
    "envoy.config.cluster.v3.LoadBalancingPolicy": { implemented: ["policies"] },
    "envoy.config.cluster.v3.LoadBalancingPolicy.Policy": { implemented: ["typed_extension_config"] },
    [ROUND_ROBIN]: { implemented: ["slow_start_config", "locality_lb_config"] },
    [LEAST_REQUEST]: {
      implemented: [
        "choice_count",
        "active_request_bias",
        "slow_start_config",
        "locality_lb_config",
        "selection_method",
      ],
      inert: { enable_full_scan: "Envoy reads only selection_method" },
    },
    [RANDOM]: { implemented: ["locality_lb_config"] },
    [WRR_LOCALITY]: { implemented: ["endpoint_picking_policy"] },
    [CLUSTER_PROVIDED]: { implemented: [] },
  },
];

export function parseBalancing(proto: ClusterProto, at: FieldPath): BalancingConfig {
  const { common_lb_config: common, load_balancing_policy: list } = proto;
  if (
    !list &&
    !common &&
    !proto.lb_subset_config &&
    !proto.round_robin_lb_config &&
    (proto.lb_policy ?? "ROUND_ROBIN") === "ROUND_ROBIN"
  ) {
    return DEFAULT_BALANCING;
  }
  const misplaced = list && FIELDS_OF_A_POLICY.find((field) => common?.[field] !== undefined);
  if (misplaced) throw at.field("common_lb_config").field(misplaced).error("cannot go with load_balancing_policy");
  if (list && proto.lb_subset_config) throw at.field("lb_subset_config").error("cannot go with load_balancing_policy");
  const { policy, subsets, namedHosts, weighsLocalities, failsOnPanic }: Choice = list
    ? parsePolicyList(list, at.field("load_balancing_policy"), 0)
    : { policy: parseEnumPolicy(proto, at), subsets: parseLegacySubsets(proto, at), ...parseLocalitySettings(common) };
  const threshold = common?.healthy_panic_threshold;
  const panicThreshold = threshold ? Math.floor(threshold.value ?? 0) : DEFAULT_PANIC_THRESHOLD;
  const excusesNewHosts = common?.ignore_new_hosts_until_first_hc ?? false;
  const statuses = common?.override_host_status;
  const overrideStatuses = statuses ? (statuses.statuses ?? []) : DEFAULT_OVERRIDE_STATUSES;
  return Object.freeze({
    policy,
    subsets,
    namedHosts,
    weighsLocalities,
    failsOnPanic,
    panicThreshold,
    excusesNewHosts,
    overrideStatuses,
  });
}

function parseEnumPolicy(proto: ClusterProto, at: FieldPath): Policy {
  const name = proto.lb_policy ?? "ROUND_ROBIN";
  switch (name) {
    case "ROUND_ROBIN":
      return parseRoundRobin(proto.round_robin_lb_config ?? {});
    case "LEAST_REQUEST":
      return parseLeastRequest(proto.least_request_lb_config ?? {});
    case "RANDOM":
      return { kind: "random" };
    case "RING_HASH":
    case "MAGLEV":
      return parseLegacyHashing(proto, at);
    case "CLUSTER_PROVIDED":
      return { kind: "cluster_provided" };
    case "LOAD_BALANCING_POLICY_CONFIG":
      throw at.field("load_balancing_policy").error(`is required when lb_policy is ${name}`);
  }
}

/** The list is in order of preference, so that a control plane can serve clients that know different policies. */
function parsePolicyList(
  { policies = [] }: Message<"envoy.config.cluster.v3.LoadBalancingPolicy">,
  at: FieldPath,
  depth: number,
): Choice {
  if (depth > DEEPEST_NESTING) throw at.error(`policies may be nested at most ${DEEPEST_NESTING} deep`);
  const skipped: string[] = [];
  for (const [index, entry] of policies.entries()) {
    const config = entry.typed_extension_config?.typed_config;
    if (config === undefined) continue;
    const configAt = at.field("policies").index(index).field("typed_extension_config.typed_config");
    const choice = parseTypedPolicy(config, configAt, depth);
    if (choice !== undefined) return choice;
    skipped.push(configAt.typeOf(config));
    configAt.warn(`${skipped.at(-1)} is not implemented by Nuncio, so the next policy is tried`);
  }
  if (skipped.length === 0) throw at.field("policies").error("must name a policy");
  throw at.field("policies").unsupported(skipped.join(" or "));
}

function parseTypedPolicy(config: Any, at: FieldPath, depth: number): Choice | undefined {
  const type = at.typeOf(config);
  switch (type) {
    case ROUND_ROBIN: {
      const proto = at.unpack(config, type);
      return { policy: parseRoundRobin(proto), ...parseLocalitySettings(proto.locality_lb_config) };
    }
    case LEAST_REQUEST: {
      const proto = at.unpack(config, type);
      return { policy: parseLeastRequest(proto), ...parseLocalitySettings(proto.locality_lb_config) };
    }
    case RANDOM:
      return { policy: { kind: "random" }, ...parseLocalitySettings(at.unpack(config, type).locality_lb_config) };
    case REPORTED_WEIGHTS:
      return { policy: parseReportedWeights(at.unpack(config, type)), ...parseLocalitySettings(undefined) };
    case OVERRIDE_HOST: {
      if (depth > 0) throw at.unsupported("override_host inside another policy");
      const proto = at.unpack(config, type);
      const fallback = parsePolicyList(proto.fallback_policy ?? {}, at.field("fallback_policy"), depth + 1);
      if (fallback.policy.kind === "cluster_provided") throw at.unsupported("override_host around cluster_provided");
      return { ...fallback, namedHosts: parseNamedHosts(proto, at) };
    }
    case RING_HASH:
      return hashing(parseRingHash(at.unpack(config, type), at));
    case MAGLEV:
      return hashing(parseMaglev(at.unpack(config, type), at));
    case WRR_LOCALITY: {
      const list = at.unpack(config, type).endpoint_picking_policy ?? {};
      return { ...parsePolicyList(list, at.field("endpoint_picking_policy"), depth + 1), weighsLocalities: true };
    }
    case SUBSET: {
      const proto = at.unpack(config, type);
      const inner = parsePolicyList(proto.subset_lb_policy ?? {}, at.field("subset_lb_policy"), depth + 1);
      if (inner.subsets) throw at.field("subset_lb_policy").unsupported("a subset policy inside another");
      return { ...inner, subsets: parseSubsets(proto, at) };
    }
    case CLUSTER_PROVIDED:
      at.unpack(config, type);
      return { policy: { kind: "cluster_provided" }, ...parseLocalitySettings(undefined) };
    default:
      return undefined;
  }
}

function hashing(policy: HashConfig): Choice {
  return { policy, weighsLocalities: policy.localityWeighted, failsOnPanic: false };
}

function parseRoundRobin(proto: Message<typeof ROUND_ROBIN>): TurnPolicy {
  return { kind: "round_robin", slowStart: parseSlowStart(proto.slow_start_config) };
}

function parseLeastRequest(proto: Message<typeof LEAST_REQUEST>): LeastRequestPolicy {
  return {
    kind: "least_request",
    choices:
      proto.selection_method === "FULL_SCAN" ? "all" : Math.min(proto.choice_count ?? DEFAULT_CHOICES, MOST_CHOICES),
    bias: parseTunable(proto.active_request_bias),
    slowStart: parseSlowStart(proto.slow_start_config),
  };
}
