import type { ProtoConfig, SchemaConfig } from "./config-types.ts";
import type { FilterContext, FilterHooks, FilterScope, Placement } from "./filter-types.ts";

export interface FilterOptions<Config, Override, State, Runs extends Placement, ConfigInput, OverrideInput> {
  /** The canonical name, such as `acme.api_key`. */
  readonly name: string;
  /** The kinds of chain that it may be listed in. The default is `["request"]`. */
  readonly runs?: readonly Runs[];
  readonly config: SchemaConfig<Config, ConfigInput> | ProtoConfig<Config>;
  /** What `typed_per_filter_config` takes. */
  readonly override?: SchemaConfig<Override, OverrideInput> | ProtoConfig<Override>;
  /** Builds state that lives as long as the config. Until it is built, the previous config serves. */
  setup?(config: Config, scope: FilterScope): State | Promise<State>;
  /** Runs when the config has ended and its last request is done. */
  dispose?(state: State): void | Promise<void>;
  /** Runs for each request, or each attempt. */
  create(context: FilterContext<Config, Override, State, Runs>): FilterHooks;
}

declare const made: unique symbol;

/** What a filter module exports as its default. */
export interface Filter {
  readonly name: string;
  readonly [made]: "by defineFilter()";
}

type ErasedOptions = FilterOptions<unknown, unknown, unknown, Placement, unknown, unknown>;

class DefinedFilter {
  readonly name: string;

  constructor(readonly options: ErasedOptions) {
    this.name = options.name;
  }
}

const TYPE_NAME = /^[A-Za-z_][\w.]*$/;

export function defineFilter<
  Config,
  Override = never,
  State = undefined,
  Runs extends Placement = "request",
  ConfigInput = unknown,
  OverrideInput = unknown,
>(options: FilterOptions<Config, Override, State, Runs, ConfigInput, OverrideInput>): Filter {
  const erased = options as unknown as ErasedOptions;
  if (typeof erased?.name !== "string" || erased.name === "") throw new TypeError("a filter needs a name");
  const problem = problemOf(erased);
  if (problem !== undefined) throw new TypeError(`filter ${erased.name}: ${problem}`);
  return new DefinedFilter(erased) as unknown as Filter;
}

/** Undefined for anything that `defineFilter` did not make. */
export function optionsOf(filter: unknown): ErasedOptions | undefined {
  return filter instanceof DefinedFilter ? filter.options : undefined;
}

/** A module is run with no type check, so its mistakes are found here. */
function problemOf(options: ErasedOptions): string | undefined {
  const { name: _name, runs = ["request"], config, override, setup, dispose, create, ...rest } = options;
  const [stray] = Object.keys(rest);
  if (stray !== undefined) return `"${stray}" is not an option of defineFilter`;
  if (typeof create !== "function") return "create must be a function";
  if (dispose !== undefined && setup === undefined) return "dispose needs setup";
  if (!Array.isArray(runs) || runs.length === 0 || runs.some((kind) => kind !== "request" && kind !== "attempt")) {
    return 'runs must be a list of "request" or "attempt"';
  }
  return configProblem("config", config) ?? (override && configProblem("override", override));
}

function configProblem(option: string, config: ErasedOptions["config"] | undefined): string | undefined {
  if (typeof config?.type !== "string" || !TYPE_NAME.test(config.type)) {
    return `${option}.type must be a name such as "acme.MyFilter"`;
  }
  const known = "file" in config ? ["type", "file"] : ["type", "schema", "sensitive"];
  const stray = Object.keys(config).find((key) => !known.includes(key));
  if (stray !== undefined) return `"${stray}" is not an option of ${option}`;
  if ("file" in config) return undefined;
  if (config.schema !== undefined && config.schema["~standard"]?.version !== 1) {
    return `${option}.schema must be a Standard Schema validator`;
  }
  return Array.isArray(config.sensitive ?? []) ? undefined : `${option}.sensitive must be a list of field paths`;
}
