import { denominatorOf } from "../match/fraction.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { isObject } from "../schema/json-object.ts";
import type { Json, JsonObject, Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { RuntimeLayer, RuntimeValue } from "../telemetry/runtime-values.ts";
import { isTracingKey } from "../telemetry/tracing-keys.ts";
import type { ConfigSource } from "../xds/config-source.ts";
import type { ResourceType } from "../xds/resource.ts";
import { isConnectionLimitKey } from "./overload-manager.ts";

const RUNTIME = "envoy.service.runtime.v3.Runtime";

export type LayerConfig =
  | Readonly<{ kind: "static"; values: RuntimeLayer }>
  | Readonly<{ kind: "rtds"; name: string; resourceName: string; source: ConfigSource }>;

type SourceParser = (proto: Message<"envoy.config.core.v3.ConfigSource">, at: FieldPath) => ConfigSource;

export const runtimeLayerSupport: SupportTable = {
  "envoy.config.bootstrap.v3.LayeredRuntime": { implemented: ["layers"] },
  "envoy.config.bootstrap.v3.RuntimeLayer": {
    implemented: ["name", "static_layer", "rtds_layer"],
    inert: { admin_layer: "the admin port cannot set runtime values, so this layer stays empty" },
  },
  "envoy.config.bootstrap.v3.RuntimeLayer.RtdsLayer": { implemented: ["name", "rtds_config"] },
  [RUNTIME]: { implemented: ["name", "layer"] },
};

/** Under these, Envoy reads keys that no config names. */
const BUILT_IN_PREFIXES: readonly string[] = [
  "circuit_breakers.",
  "envoy.",
  "health_check.",
  "http.",
  "http_connection_manager.",
  "listener.",
  "outlier_detection.",
  "overload.",
  "re2.",
  "router.",
  "ssl.",
  "tracing.",
  "upstream.",
];

export const runtimeLayerType: ResourceType<RuntimeLayer, typeof RUNTIME> = {
  typeName: RUNTIME,
  listedInFull: false,
  nameOf: (proto) => proto.name ?? "",
  parse: (proto, at) => parseLayer(proto.layer ?? {}, at.field("layer")),
};

export function parseLayeredRuntime(
  proto: Message<"envoy.config.bootstrap.v3.LayeredRuntime"> | undefined,
  at: FieldPath,
  parseSource: SourceParser,
): LayerConfig[] {
  const names = new Set<string>();
  let hasAdminLayer = false;
  return at.each("layers", proto?.layers, ({ name = "", static_layer, admin_layer, rtds_layer }, at): LayerConfig => {
    if (names.has(name)) throw at.field("name").error("is the name of an earlier layer too");
    names.add(name);
    if (admin_layer !== undefined && hasAdminLayer) throw at.field("admin_layer").error("may be given only once");
    hasAdminLayer ||= admin_layer !== undefined;
    if (rtds_layer === undefined) {
      return { kind: "static", values: parseLayer(static_layer ?? {}, at.field("static_layer")) };
    }
    const source = parseSource(rtds_layer.rtds_config ?? {}, at.field("rtds_layer.rtds_config"));
    return { kind: "rtds", name, resourceName: rtds_layer.name ?? "", source };
  });
}

/** Nested objects spell dotted keys. */
function parseLayer(json: JsonObject, at: FieldPath): RuntimeLayer {
  const layer = new Map<string, RuntimeValue | undefined>();
  const visit = (fields: JsonObject, prefix: string): void => {
    for (const [name, value] of Object.entries(fields)) {
      const key = prefix + name;
      if (value === null || Array.isArray(value)) throw at.key(key).error("must not be null or a list");
      if (isObject(value) && !isFraction(value)) {
        visit(value, `${key}.`);
        continue;
      }
      if (
        BUILT_IN_PREFIXES.some((builtIn) => key.startsWith(builtIn)) &&
        !isConnectionLimitKey(key) &&
        !isTracingKey(key)
      ) {
        at.key(key).inert("Envoy's built-in switches are not implemented, so only a runtime_key can read this");
      }
      const text = isObject(value) ? JSON.stringify(value) : String(value);
      layer.set(key, value === "" ? undefined : { text, ...parseValue(value) });
    }
  };
  visit(json, "");
  return layer;
}

function isFraction(value: JsonObject): boolean {
  return Object.hasOwn(value, "numerator") || Object.hasOwn(value, "denominator") || Object.keys(value).length === 0;
}

function parseValue(value: Json): RuntimeValue {
  if (isObject(value)) return parseFractionValue(value);
  const word = String(value).trim().toLowerCase();
  if (word === "true" || word === "false") return { flag: word === "true" };
  const number = typeof value === "string" && /^[\s\d.eE+-]+$/.test(value) && value.trim() ? Number(value) : value;
  if (typeof number !== "number" || !(number >= 0 && number <= 2 ** 64)) return {};
  const integer = Math.floor(number);
  // Where a fraction is wanted, a number is a percentage, whatever the denominator of the default.
  return { flag: number !== 0, integer, real: number, fraction: { numerator: integer, denominator: 100 } };
}

function parseFractionValue({ numerator, denominator = "HUNDRED", ...others }: JsonObject): RuntimeValue {
  if (Object.keys(others).length > 0) return {};
  if (denominator !== "HUNDRED" && denominator !== "TEN_THOUSAND" && denominator !== "MILLION") return {};
  const whole = typeof numerator === "number" && numerator > 0 ? Math.floor(numerator) : 0;
  return { fraction: { numerator: whole, denominator: denominatorOf({ denominator }) } };
}
