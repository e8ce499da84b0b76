import type { Filter } from "./define-filter.ts";
import type { JsonObject } from "./http-types.ts";

export interface DumpedResource {
  /** Such as `envoy.config.cluster.v3.Cluster`. */
  readonly type: string;
  readonly name: string;
  /** Undefined for what came from the bootstrap, and for what has yet to be accepted. */
  readonly version: string | undefined;
  readonly states: readonly ("active" | "warming" | "rejected")[];
  /** Its `filter_metadata`, by namespace. */
  readonly metadata: Readonly<Record<string, JsonObject>>;
  /** As the dump would print it, redacted. It is decoded only if it is read. */
  readonly config: JsonObject | undefined;
}

export interface DumpFilterOptions {
  /** Chosen by `/config_dump?predicate=NAME`, or `predicate=NAME:ARGUMENT`. */
  readonly name: string;
  keep(resource: DumpedResource, argument: string): boolean;
}

class DefinedDumpFilter {
  readonly name: string;

  constructor(readonly options: DumpFilterOptions) {
    this.name = options.name;
  }
}

/** A test of which resources a config dump keeps. It is loaded as any other filter is. */
export function defineDumpFilter(options: DumpFilterOptions): Filter {
  const { name, keep, ...rest } = options ?? {};
  if (typeof name !== "string" || !/^[^:]+$/.test(name))
    throw new TypeError("a dump filter needs a name with no colon");
  const [stray] = Object.keys(rest);
  if (stray !== undefined) throw new TypeError(`dump filter ${name}: "${stray}" is not an option of defineDumpFilter`);
  if (typeof keep !== "function") throw new TypeError(`dump filter ${name}: keep must be a function`);
  return new DefinedDumpFilter(options) as unknown as Filter;
}

export function dumpFilterOf(filter: unknown): DumpFilterOptions | undefined {
  return filter instanceof DefinedDumpFilter ? filter.options : undefined;
}
