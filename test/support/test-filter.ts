import { defineFilter } from "../../src/registry/filter.ts";
import { typed } from "./config.ts";

// Two messages of the schema that no built-in filter uses, each with a string field.
const CARRIERS = {
  a: { type: "envoy.config.core.v3.QueryParameter", field: "key" },
  b: { type: "envoy.config.core.v3.ControlPlane", field: "identifier" },
};

/** A filter for one test, whose config and override are each a string. `config(text)` is the proto JSON of either. */
export function testFilter(create, { kind = "a", ...fields } = {}) {
  const { type, field } = CARRIERS[kind];
  const parser = { type, parse: (proto) => proto[field] };
  const definition = defineFilter({
    name: `test.filters.${kind}`,
    runs: ["request", "attempt"],
    support: { [type]: { implemented: [field] } },
    config: parser,
    override: parser,
    create,
    ...fields,
  });
  const config = (text = "config") => typed(type, { [field]: text });
  return { definition, type, config, entry: (name, text, more) => ({ name, typed_config: config(text), ...more }) };
}
