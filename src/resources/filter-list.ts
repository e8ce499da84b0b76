import type { Placement } from "../registry/filter.ts";
import type { FilterConfig, FilterRegistry } from "../registry/filter-registry.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, typeNameOf } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type ConfigSource, parseConfigSource } from "../xds/config-source.ts";
import type { ResourceType } from "../xds/resource.ts";

type HttpFilter = Message<"envoy.extensions.filters.network.http_connection_manager.v3.HttpFilter">;

/** What a place in a chain asks of the filter that fills it. */
interface Place {
  readonly placement: Placement;
  /** "any" when chains need not end in the router. */
  readonly terminal: "required" | "forbidden" | "any";
}

export interface FilterDiscovery extends Place {
  readonly source: ConfigSource;
  readonly typeNames: readonly string[];
  readonly warms: boolean;
}

export interface FilterEntry {
  readonly name: string;
  readonly disabled: boolean;
  /** The config, or for a discovered filter its default. */
  readonly filter: FilterConfig | undefined;
  readonly discovery: FilterDiscovery | undefined;
}

export interface FilterList {
  readonly placement: Placement;
  readonly entries: readonly FilterEntry[];
}

export const filterListSupport: SupportTable = {
  "envoy.extensions.filters.network.http_connection_manager.v3.HttpFilter": {
    implemented: ["name", "typed_config", "config_discovery", "is_optional", "disabled"],
  },
  "envoy.config.core.v3.ExtensionConfigSource": {
    implemented: ["config_source", "default_config", "apply_default_config_without_warming", "type_urls"],
  },
  "envoy.config.core.v3.TypedExtensionConfig": { implemented: ["name", "typed_config"] },
};

const TERMINALS: Readonly<Record<Placement, string>> = { request: "the router", attempt: "the upstream codec" };

/** Why the filter may not stand at this place, if it may not. */
function misplacement({ definition }: FilterConfig, { placement, terminal }: Place): string | undefined {
  if (!definition.runs.includes(placement)) return `${definition.name} cannot run in a chain of ${placement} filters`;
  if (terminal === "required" && !definition.terminal) {
    return `the chain must end in ${TERMINALS[placement]}, not in ${definition.name}`;
  }
  if (terminal === "forbidden" && definition.terminal) return `${definition.name} must be the last filter`;
  return undefined;
}

export function parseFilterList(
  protos: readonly HttpFilter[],
  at: FieldPath,
  registry: FilterRegistry,
  placement: Placement,
): FilterList {
  const lenient = placement === "request" && registry.missingRouter === "fail-requests";
  if (protos.length === 0 && placement === "request" && !lenient) throw at.error("the chain must end in the router");
  const entries = protos.flatMap((proto, index) => {
    const terminal = lenient ? "any" : index === protos.length - 1 ? "required" : "forbidden";
    return withInstanceName(proto, () => parseEntry(proto, at.index(index), registry, { placement, terminal })) ?? [];
  });
  return Object.freeze({ placement, entries: Object.freeze(entries) });
}

/** A list index means little to an operator, who knows the filter by its name. */
function withInstanceName<Result>(proto: HttpFilter, parse: () => Result): Result {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new ConfigError(error.resource, error.path, `${error.problem} (filter "${proto.name}")`);
  }
}

function parseEntry(proto: HttpFilter, at: FieldPath, registry: FilterRegistry, place: Place): FilterEntry | undefined {
  const name = proto.name ?? "";
  const disabled = proto.disabled ?? false;
  if (disabled && place.terminal === "required") throw at.field("disabled").error("the last filter cannot be disabled");
  if (proto.config_discovery !== undefined) {
    const discovered = parseDiscovery(proto.config_discovery, at.field("config_discovery"), registry, place);
    return Object.freeze({ name, disabled, ...discovered });
  }
  const configAt = at.field("typed_config");
  const typeName = proto.typed_config === undefined ? "" : configAt.typeOf(proto.typed_config);
  const definition = registry.filterOf(typeName);
  const refusal = definition && registry.refusalOf(definition.name);
  if (proto.is_optional && (refusal !== undefined || !definition?.runs.includes(place.placement))) {
    if (place.terminal === "required") throw at.error(`the chain must end in ${TERMINALS[place.placement]}`);
    const reason = refusal ?? `no ${place.placement} filter is registered for type "${typeName}"`;
    at.warn(`optional filter "${name}" is left out: ${reason}`);
    return undefined;
  }
  if (proto.typed_config === undefined) throw configAt.error("is required: its type selects the filter");
  const filter = registry.parseConfig(proto.typed_config, configAt);
  const problem = misplacement(filter, place);
  if (problem !== undefined) throw at.error(problem);
  return Object.freeze({ name, disabled, filter, discovery: undefined });
}

function parseDiscovery(
  proto: Message<"envoy.config.core.v3.ExtensionConfigSource">,
  at: FieldPath,
  registry: FilterRegistry,
  place: Place,
): Pick<FilterEntry, "filter" | "discovery"> {
  if (proto.config_source === undefined) throw at.field("config_source").error("is required");
  const typeNames = at.each("type_urls", proto.type_urls, (url, urlAt) => {
    const typeName = typeNameOf(url);
    if (registry.filterOf(typeName) === undefined) throw urlAt.error(`no filter is registered for type "${typeName}"`);
    return typeName;
  });
  const warms = !proto.apply_default_config_without_warming;
  const source = parseConfigSource(proto.config_source, at.field("config_source"));
  const discovery: FilterDiscovery = Object.freeze({ ...place, source, typeNames, warms });
  const defaultAt = at.field("default_config");
  if (proto.default_config === undefined) {
    if (!warms) throw defaultAt.error("is required with apply_default_config_without_warming");
    return { filter: undefined, discovery };
  }
  const filter = registry.parseConfig(proto.default_config, defaultAt);
  const problem = discoveryMismatch(filter, discovery);
  if (problem !== undefined) throw defaultAt.error(problem);
  return { filter, discovery };
}

export function discoveryMismatch(filter: FilterConfig, discovery: FilterDiscovery): string | undefined {
  const { type } = filter.definition.config;
  if (discovery.typeNames.includes(type)) return misplacement(filter, discovery);
  return `type ${type} is not among the filter's type_urls (${discovery.typeNames.join(", ")})`;
}

/** The ECDS resource. */
export function extensionConfigType(
  registry: FilterRegistry,
): ResourceType<FilterConfig, "envoy.config.core.v3.TypedExtensionConfig"> {
  return {
    typeName: "envoy.config.core.v3.TypedExtensionConfig",
    listedInFull: false,
    nameOf: (proto) => proto.name ?? "",
    parse(proto, at): FilterConfig {
      if (proto.typed_config === undefined) throw at.field("typed_config").error("is required");
      return registry.parseConfig(proto.typed_config, at.field("typed_config"));
    },
  };
}
