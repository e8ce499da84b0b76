import { isDeepStrictEqual } from "node:util";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { EndpointConfig } from "./endpoints.ts";
import { BALANCER_METADATA } from "./metadata-match.ts";

const PREVIOUS_HOSTS = "envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate";
const OMIT_CANARY = "envoy.extensions.retry.host.omit_canary_hosts.v3.OmitCanaryHostsPredicate";
const OMIT_METADATA = "envoy.extensions.retry.host.omit_host_metadata.v3.OmitHostMetadataConfig";
const PREVIOUS_PRIORITIES = "envoy.extensions.retry.priority.previous_priorities.v3.PreviousPrioritiesConfig";
// Picking is synchronous, so config may not make it arbitrarily long.
const MOST_REPICKS = 10_000;

type EndpointTest = (endpoint: EndpointConfig) => boolean;

/** Which hosts a retry tries to stay away from. */
export interface RetryHosts {
  readonly avoidsPrevious: boolean;
  readonly omits: readonly EndpointTest[];
  /** How often to pick again before settling for an unwanted host. */
  readonly repicks: number;
  /** After how many attempts the priorities tried so far are avoided. 0 for never. */
  readonly priorityUpdateFrequency: number;
}

export const retryHostsSupport: SupportTable = {
  "envoy.config.route.v3.RetryPolicy": {
    implemented: ["retry_host_predicate", "host_selection_retry_max_attempts", "retry_priority"],
  },
  "envoy.config.route.v3.RetryPolicy.RetryHostPredicate": { implemented: ["name", "typed_config"] },
  "envoy.config.route.v3.RetryPolicy.RetryPriority": { implemented: ["name", "typed_config"] },
  [PREVIOUS_HOSTS]: { implemented: [] },
  [OMIT_CANARY]: { implemented: [] },
  [OMIT_METADATA]: { implemented: ["metadata_match"] },
  [PREVIOUS_PRIORITIES]: { implemented: ["update_frequency"] },
};

export function parseRetryHosts(
  proto: Message<"envoy.config.route.v3.RetryPolicy">,
  at: FieldPath,
): RetryHosts | undefined {
  if (proto.retry_host_predicate === undefined && proto.retry_priority === undefined) return undefined;
  const predicates = at.each("retry_host_predicate", proto.retry_host_predicate, parsePredicate);
  return Object.freeze({
    avoidsPrevious: predicates.includes("previous"),
    omits: predicates.filter((predicate) => predicate !== "previous"),
    repicks: Math.min(Number(BigInt.asUintN(32, proto.host_selection_retry_max_attempts ?? 1n)), MOST_REPICKS),
    priorityUpdateFrequency: proto.retry_priority ? parsePriority(proto.retry_priority, at.field("retry_priority")) : 0,
  });
}

function parsePredicate(
  { typed_config: config }: Message<"envoy.config.route.v3.RetryPolicy.RetryHostPredicate">,
  predicateAt: FieldPath,
): EndpointTest | "previous" {
  const at = predicateAt.field("typed_config");
  if (config === undefined) throw at.error("is required");
  const type = at.typeOf(config);
  switch (type) {
    case PREVIOUS_HOSTS:
      at.unpack(config, type);
      return "previous";
    case OMIT_CANARY:
      at.unpack(config, type);
      return ({ metadata }) => metadata.get(BALANCER_METADATA)?.canary === true;
    case OMIT_METADATA: {
      const labels = Object.entries(
        at.unpack(config, type).metadata_match?.filter_metadata?.get(BALANCER_METADATA) ?? {},
      );
      return ({ metadata }) => {
        const own = metadata.get(BALANCER_METADATA);
        return labels.length > 0 && labels.every(([key, value]) => isDeepStrictEqual(own?.[key], value));
      };
    }
    default:
      throw at.unsupported(`the host predicate ${type}`);
  }
}

function parsePriority(
  { typed_config: config }: Message<"envoy.config.route.v3.RetryPolicy.RetryPriority">,
  priorityAt: FieldPath,
): number {
  const at = priorityAt.field("typed_config");
  if (config === undefined) throw at.error("is required");
  return at.unpack(config, PREVIOUS_PRIORITIES).update_frequency ?? 0;
}
