import { fromWireText } from "../match/wire-text.ts";
import { defineFilter } from "../registry/filter.ts";
import { parseBodyFormat } from "../resources/body-format.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { FormatScope } from "../telemetry/format-operators.ts";

const CONFIG = "envoy.extensions.filters.http.set_filter_state.v3.Config";
const VALUE = "envoy.extensions.filters.common.set_filter_state.v3.FilterStateValue";
const STRING = "envoy.string";
const HASHABLE_STRING = "envoy.hashable_string";

interface StateValue {
  readonly key: string;
  readonly skipsEmpty: boolean;
  render(scope: FormatScope): string;
}

interface StateConfig {
  readonly values: readonly StateValue[];
  readonly rematches: boolean;
}

function parseValue(proto: Message<typeof VALUE>, at: FieldPath): StateValue {
  const { object_key: key = "", factory_key, format_string = {}, shared_with_upstream = "NONE" } = proto;
  const factory = factory_key || key;
  // Envoy's other objects steer its own extensions, which a string under the same key would not.
  if (factory !== STRING && factory !== HASHABLE_STRING) {
    throw at.field(factory_key ? "factory_key" : "object_key").unsupported(`the filter state object "${factory}"`);
  }
  if (shared_with_upstream !== "NONE") {
    const sharedAt = at.field("shared_with_upstream");
    if (factory === HASHABLE_STRING) throw sharedAt.unsupported("a connection pool for each value");
    sharedAt.inert("no upstream connection reads filter state");
  }
  const { render } = parseBodyFormat(format_string, at.field("format_string"));
  return { key, skipsEmpty: proto.skip_if_empty ?? false, render };
}

function parseConfig(proto: Message<typeof CONFIG>, at: FieldPath): StateConfig {
  return {
    values: at.each("on_request_headers", proto.on_request_headers, parseValue),
    rematches: proto.clear_route_cache ?? false,
  };
}

export const setFilterStateFilter = defineFilter({
  name: "envoy.filters.http.set_filter_state",
  runs: ["request"],
  support: {
    [CONFIG]: { implemented: ["on_request_headers", "clear_route_cache"] },
    [VALUE]: {
      implemented: ["object_key", "factory_key", "format_string", "shared_with_upstream", "skip_if_empty"],
      inert: { read_only: "Envoy lets any value be replaced" },
    },
  },
  config: { type: CONFIG, parse: parseConfig },
  override: { type: CONFIG, parse: parseConfig },
  create: (context) => ({
    onRequestHeaders(request): void {
      const { config, overrides, stream } = context;
      for (const { values } of [config, ...overrides]) {
        for (const { key, skipsEmpty, render } of values) {
          const value = render({ stream, request });
          if (value !== "" || !skipsEmpty) stream.filterState.set(key, fromWireText(value));
        }
      }
      if (config.rematches) context.rematch();
    },
  }),
});
