import { BALANCER_METADATA, canonicalJson, idOfKeys, isJsonList } from "../../resources/metadata-match.ts";
import type { Fallback, SubsetConfig, SubsetSelector } from "../../resources/subsets.ts";
import type { Json, JsonObject } from "../../schema/message.ts";
import type { Host } from "../host.ts";
import type { Balancer, PickContext } from "../load-balancer.ts";

const NO_LABELS: JsonObject = Object.freeze({});

interface Subset {
  readonly hosts: Host[];
  /** Made by the first request for it. */
  balancer?: Balancer;
}

/** Narrows the hosts to those with the labels that a request asks for, and leaves the pick to another balancer. */
export class SubsetBalancer implements Balancer {
  private readonly everyHost: Subset;
  private readonly defaultSubset: Subset;
  /** By the values of the selector's keys. */
  private readonly indexes = new Map<SubsetSelector, Map<string, Subset>>();
  /** A route's labels are one object, so they are looked up once. */
  private readonly plans = new WeakMap<JsonObject, readonly Subset[]>();

  constructor(
    hosts: readonly Host[],
    private readonly config: SubsetConfig,
    private readonly balancerOf: (hosts: readonly Host[]) => Balancer,
  ) {
    const wanted = Object.entries(config.defaultLabels).map(([key, value]) => [key, canonicalJson(value)] as const);
    this.everyHost = { hosts: [...hosts] };
    this.defaultSubset = {
      hosts: hosts.filter((host) => wanted.every(([key, value]) => this.valuesOf(host, key).includes(value))),
    };
  }

  pick(context: PickContext | undefined): Host | undefined {
    const labels = context?.metadataMatch ?? NO_LABELS;
    let plan = this.plans.get(labels);
    if (plan === undefined) {
      plan = this.alternativesOf(labels).flatMap((alternative) => this.subsetsFor(alternative));
      this.plans.set(labels, plan);
    }
    for (const subset of plan) {
      subset.balancer ??= this.balancerOf(subset.hosts);
      const host = subset.balancer.pick(context);
      if (host !== undefined) return host;
    }
    return undefined;
  }

  private alternativesOf(labels: JsonObject): JsonObject[] {
    const { fallback_list: list, ...rest } = labels;
    if (!this.config.readsFallbackList || !isJsonList(list)) return [labels];
    if (list.length === 0) return [rest];
    return list.map((entry) => (typeof entry === "object" && !isJsonList(entry) ? { ...rest, ...entry } : rest));
  }

  /** In the order in which to try them. */
  private subsetsFor(labels: JsonObject): Subset[] {
    const { selectors, allowsRedundantKeys, fallback, panicModeAny } = this.config;
    const selector = allowsRedundantKeys
      ? [...selectors.values()].find(({ keys }) => keys.every((key) => Object.hasOwn(labels, key)))
      : selectors.get(idOfKeys(Object.keys(labels)));
    const subset =
      selector && this.indexOf(selector).get(selector.keys.map((key) => canonicalJson(labels[key] as Json)).join());
    if (subset !== undefined) return [subset];
    const own = selector?.fallback;
    if (typeof own === "string") return this.fallBack(own);
    if (own !== undefined) return this.subsetsFor(Object.fromEntries(own.map((key) => [key, labels[key] as Json])));
    return [...this.fallBack(fallback), ...(panicModeAny && fallback !== "NO_FALLBACK" ? [this.everyHost] : [])];
  }

  private fallBack(policy: Fallback): Subset[] {
    if (policy === "NO_FALLBACK") return [];
    return [policy === "ANY_ENDPOINT" ? this.everyHost : this.defaultSubset];
  }

  private indexOf(selector: SubsetSelector): Map<string, Subset> {
    const known = this.indexes.get(selector);
    if (known !== undefined) return known;
    const index = new Map<string, Subset>();
    for (const host of this.everyHost.hosts.toSorted((a, b) => a.endpoint.priority - b.endpoint.priority)) {
      for (const id of this.subsetIdsOf(host, selector.keys)) {
        const subset = index.get(id);
        if (subset === undefined) {
          // A selector's single host is used whatever its health.
          index.set(id, { hosts: [host], ...(selector.singleHost && { balancer: { pick: (): Host => host } }) });
        } else subset.hosts.push(host);
      }
    }
    this.indexes.set(selector, index);
    return index;
  }

  private subsetIdsOf(host: Host, keys: readonly string[]): string[] {
    return keys
      .map((key) => this.valuesOf(host, key))
      .reduce((ids, values) => ids.flatMap((id) => values.map((value) => `${id},${value}`)));
  }

  private valuesOf({ endpoint }: Host, key: string): string[] {
    const labels = endpoint.metadata.get(BALANCER_METADATA) ?? NO_LABELS;
    if (!Object.hasOwn(labels, key)) return [];
    const value = labels[key] as Json;
    return this.config.listAsAny && isJsonList(value) ? [...new Set(value.map(canonicalJson))] : [canonicalJson(value)];
  }
}
