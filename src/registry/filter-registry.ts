import type { FieldPath } from "../schema/field-path.ts";
import type { Lifetime } from "../schema/lifetime.ts";
import type { Any } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { Services } from "../telemetry/services.ts";
import type { FilterDefinition } from "./filter.ts";
import { type Built, FilterStates } from "./filter-states.ts";

/** A filter's parsed top-level config. */
export interface FilterConfig {
  readonly definition: FilterDefinition;
  readonly config: unknown;
  /** What `config` was parsed from. */
  readonly packed: Any;
  /** Present if the filter has state. */
  readonly built: Readonly<Built> | undefined;
  /** That of the resource which the config came in. The state is disposed when it ends. */
  readonly lifetime: Lifetime;
}

/** One entry of a `typed_per_filter_config` map. An entry may only switch its filter on or off. */
export interface FilterOverride {
  readonly disabled: boolean;
  readonly definition?: FilterDefinition;
  readonly config?: unknown;
}

/** What becomes of a request chain that does not end in the router. */
export type MissingRouter = "reject" | "fail-requests";

const WRAPPER = "envoy.config.route.v3.FilterConfig";
const ENABLED: FilterOverride = Object.freeze({ disabled: false });
const DISABLED: FilterOverride = Object.freeze({ disabled: true });

export const filterRegistrySupport: SupportTable = {
  [WRAPPER]: { implemented: ["config", "is_optional", "disabled"] },
};

/** Maps the type of an `Any` to the filter that parses it. */
export class FilterRegistry {
  readonly states: FilterStates;
  private readonly byType = new Map<string, FilterDefinition>();

  constructor(
    definitions: Iterable<FilterDefinition>,
    services: Services,
    readonly missingRouter: MissingRouter = "reject",
    /** Why the front door cannot run a filter, if it cannot. */
    readonly refusalOf: (filterName: string) => string | undefined = () => undefined,
  ) {
    this.states = new FilterStates(services);
    for (const definition of definitions) this.register(definition);
  }

  /** The filter whose top-level config has this type. */
  filterOf(typeName: string): FilterDefinition | undefined {
    const definition = this.byType.get(typeName);
    return definition?.config.type === typeName ? definition : undefined;
  }

  parseConfig(any: Any, at: FieldPath): FilterConfig {
    const typeName = at.typeOf(any);
    const definition = this.filterOf(typeName);
    if (definition === undefined) throw at.error(this.whyNoFilter(typeName));
    const refusal = this.refusalOf(definition.name);
    if (refusal !== undefined) throw at.error(refusal);
    const config = Object.freeze(definition.config.parse(at.unpack(any, definition.config.type), at, this));
    const built = (definition.setup ?? definition.dispose) && this.states.build(definition, config, at);
    return Object.freeze({ definition, config, packed: any, built, lifetime: at.lifetime });
  }

  parseOverride(any: Any, at: FieldPath): FilterOverride {
    if (at.typeOf(any) !== WRAPPER) return this.parseOverrideConfig(any, at, false);
    const wrapper = at.unpack(any, WRAPPER);
    if (wrapper.disabled) return DISABLED;
    if (wrapper.config === undefined) throw at.error("needs either config or disabled: true");
    if (wrapper.config.type_url === "") return ENABLED;
    return this.parseOverrideConfig(wrapper.config, at.field("config"), wrapper.is_optional ?? false);
  }

  private parseOverrideConfig(any: Any, at: FieldPath, optional: boolean): FilterOverride {
    const typeName = at.typeOf(any);
    const definition = this.byType.get(typeName);
    if (definition?.override === undefined) {
      const problem = definition ? `${definition.name} takes no per-route config` : this.whyNoFilter(typeName);
      if (!optional) throw at.error(problem);
      at.warn(`${problem}; the override is optional and is left out`);
      return ENABLED;
    }
    const { override } = definition;
    if (override.type !== typeName) throw at.error(`an override of ${definition.name} must be a ${override.type}`);
    const config = Object.freeze(override.parse(at.unpack(any, override.type), at, this));
    return Object.freeze({ disabled: false, definition, config });
  }

  private whyNoFilter(typeName: string): string {
    const owner = this.byType.get(typeName);
    if (owner === undefined) return `no filter is registered for type "${typeName}"`;
    return `${typeName} is the per-route config of ${owner.name}, whose own config is a ${owner.config.type}`;
  }

  private register(definition: FilterDefinition): void {
    for (const typeName of new Set([definition.config.type, definition.override?.type ?? definition.config.type])) {
      const owner = this.byType.get(typeName);
      if (owner !== undefined) {
        throw new Error(`type ${typeName} is registered twice: by ${owner.name} and by ${definition.name}`);
      }
      this.byType.set(typeName, definition);
    }
  }
}
