import { defineFilter } from "../registry/filter.ts";
import { isJsonList } from "../resources/metadata-match.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { isObject } from "../schema/json-object.ts";
import type { JsonObject, Message } from "../schema/message.ts";

const CONFIG = "envoy.extensions.filters.http.set_metadata.v3.Config";

type Entry = Readonly<{ namespace: string; value: JsonObject; overwrites: boolean }>;

function parseEntries(proto: Message<typeof CONFIG>, at: FieldPath): readonly Entry[] {
  const entries = at.each(
    "metadata",
    proto.metadata,
    ({ metadata_namespace = "", value, allow_overwrite }, entryAt) => {
      if (value !== undefined) return [{ namespace: metadata_namespace, value, overwrites: allow_overwrite ?? false }];
      entryAt.warn("has no value, so it sets nothing");
      return [];
    },
  );
  const { metadata_namespace: namespace, value } = proto;
  const deprecated = namespace && value ? [{ namespace, value, overwrites: true }] : [];
  return [...deprecated, ...entries.flat()];
}

/** Objects merge and lists join. Neither side is changed, as each may be config that other requests share. */
function merge(base: JsonObject, over: JsonObject): JsonObject {
  const merged = new Map(Object.entries(base));
  for (const [key, value] of Object.entries(over)) {
    const old = merged.get(key);
    if (isJsonList(old) && isJsonList(value)) merged.set(key, [...old, ...value]);
    else merged.set(key, isObject(old) && isObject(value) ? merge(old, value) : value);
  }
  return Object.fromEntries(merged);
}

function apply(entries: readonly Entry[], metadata: Map<string, JsonObject>): void {
  for (const { namespace, value, overwrites } of entries) {
    const old = metadata.get(namespace);
    if (old === undefined) metadata.set(namespace, value);
    else if (overwrites) metadata.set(namespace, merge(old, value));
  }
}

export const setMetadataFilter = defineFilter({
  name: "envoy.filters.http.set_metadata",
  runs: ["request"],
  support: {
    [CONFIG]: { implemented: ["metadata_namespace", "value", "metadata"] },
    "envoy.extensions.filters.http.set_metadata.v3.Metadata": {
      implemented: ["metadata_namespace", "allow_overwrite", "value"],
    },
  },
  config: { type: CONFIG, parse: parseEntries },
  override: { type: CONFIG, parse: parseEntries },
  create: ({ config, override, stream }) => ({
    onRequestHeaders(): void {
      apply(config, stream.metadata);
      if (override !== undefined) apply(override, stream.metadata);
    },
  }),
});
