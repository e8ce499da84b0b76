import type { FieldPath } from "../schema/field-path.ts";
import type { JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { idOfKeys } from "./metadata-match.ts";

export const SUBSET = "envoy.extensions.load_balancing_policies.subset.v3.Subset";

type SelectorProto = Message<`${typeof SUBSET}.LbSubsetSelector`>;
export type Fallback = "NO_FALLBACK" | "ANY_ENDPOINT" | "DEFAULT_SUBSET";

export interface SubsetSelector {
  readonly keys: readonly string[];
  readonly singleHost: boolean;
  /** A list is the keys to try again with. Undefined leaves it to the cluster. */
  readonly fallback: Fallback | readonly string[] | undefined;
}

export interface SubsetConfig {
  /** By the id of their keys. Those with the most keys come first. */
  readonly selectors: ReadonlyMap<string, SubsetSelector>;
  readonly fallback: Fallback;
  readonly defaultLabels: JsonObject;
  readonly panicModeAny: boolean;
  readonly listAsAny: boolean;
  readonly allowsRedundantKeys: boolean;
  readonly readsFallbackList: boolean;
  /** What becomes of the localities' weights inside a subset. */
  readonly localityWeights: "ignored" | "kept" | "scaled";
}

const FIELDS = [
  "fallback_policy",
  "default_subset",
  "subset_selectors",
  "locality_weight_aware",
  "scale_locality_weight",
  "panic_mode_any",
  "list_as_any",
  "metadata_fallback_policy",
] as const;
const SELECTOR_FIELDS = ["keys", "single_host_per_subset", "fallback_policy", "fallback_keys_subset"] as const;

export const subsetsSupport: SupportTable = {
  "envoy.config.cluster.v3.Cluster.LbSubsetConfig": { implemented: FIELDS },
  "envoy.config.cluster.v3.Cluster.LbSubsetConfig.LbSubsetSelector": { implemented: SELECTOR_FIELDS },
  [SUBSET]: { implemented: [...FIELDS, "allow_redundant_keys", "subset_lb_policy"] },
  "envoy.extensions.load_balancing_policies.subset.v3.Subset.LbSubsetSelector": { implemented: SELECTOR_FIELDS },
};

/** As in Envoy, an `lb_subset_config` without selectors divides nothing. */
export function parseLegacySubsets(
  proto: Message<"envoy.config.cluster.v3.Cluster">,
  clusterAt: FieldPath,
): SubsetConfig | undefined {
  const config = proto.lb_subset_config;
  if (config?.subset_selectors === undefined) return undefined;
  const at = clusterAt.field("lb_subset_config");
  if (proto.lb_policy === "CLUSTER_PROVIDED") throw at.error("cannot go with the lb_policy CLUSTER_PROVIDED");
  return parseSubsets(config, at);
}

/** `subset_lb_policy` is the caller's to read. */
export function parseSubsets(proto: Message<typeof SUBSET>, at: FieldPath): SubsetConfig {
  const selectors = at
    .each("subset_selectors", proto.subset_selectors, parseSelector)
    .filter(({ keys }) => keys.length > 0)
    .sort((a, b) => b.keys.length - a.keys.length);
  const weights = proto.scale_locality_weight ? "scaled" : "kept";
  return Object.freeze({
    selectors: new Map(selectors.map((selector) => [idOfKeys(selector.keys), selector])),
    fallback: proto.fallback_policy ?? "NO_FALLBACK",
    defaultLabels: proto.default_subset ?? {},
    panicModeAny: proto.panic_mode_any ?? false,
    listAsAny: proto.list_as_any ?? false,
    allowsRedundantKeys: proto.allow_redundant_keys ?? false,
    readsFallbackList: proto.metadata_fallback_policy === "FALLBACK_LIST",
    localityWeights: proto.locality_weight_aware ? weights : "ignored",
  });
}

function parseSelector(proto: SelectorProto, at: FieldPath): SubsetSelector {
  const keys = [...new Set(proto.keys)];
  const fewer = [...new Set(proto.fallback_keys_subset)];
  const policy = proto.fallback_policy ?? "NOT_DEFINED";
  const selector = { keys, singleHost: proto.single_host_per_subset ?? false };
  const fewerAt = at.field("fallback_keys_subset");
  if (policy !== "KEYS_SUBSET") {
    if (fewer.length > 0) throw fewerAt.error("is only for the fallback_policy KEYS_SUBSET");
    return { ...selector, fallback: policy === "NOT_DEFINED" ? undefined : policy };
  }
  if (fewer.length === 0 || fewer.length === keys.length || fewer.some((key) => !keys.includes(key))) {
    throw fewerAt.error("must list some of the selector's keys, and not all of them");
  }
  return { ...selector, fallback: fewer };
}
