import { parseStringMatcher } from "../match/string-matcher.ts";
import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

const OWN_LABELS = "stats always have Envoy's default labels, and no others";

export const statsConfigSupport: SupportTable = {
  "envoy.config.metrics.v3.StatsConfig": {
    implemented: ["stats_matcher"],
    inert: {
      stats_tags: OWN_LABELS,
      use_all_default_tags: OWN_LABELS,
      allow_default_tag_overrides: OWN_LABELS,
      histogram_bucket_settings: "histograms always have Envoy's default buckets",
    },
  },
  "envoy.config.metrics.v3.StatsMatcher": { implemented: ["reject_all", "exclusion_list", "inclusion_list"] },
};

/** Tells which stats are shown. Undefined for all. */
export function parseStatsMatcher(
  proto: Message<"envoy.config.metrics.v3.StatsMatcher"> | undefined,
  at: FieldPath,
): ((name: string) => boolean) | undefined {
  if (proto?.reject_all) return () => false;
  const field = proto?.inclusion_list === undefined ? "exclusion_list" : "inclusion_list";
  const patterns = proto?.[field]?.patterns;
  if (patterns === undefined) return undefined;
  const matchers = at
    .field(field)
    .each("patterns", patterns, (pattern, patternAt) => parseStringMatcher(pattern, patternAt));
  return (name) => {
    const text = toWireText(name);
    return matchers.some((matches) => matches(text)) === (field === "inclusion_list");
  };
}
