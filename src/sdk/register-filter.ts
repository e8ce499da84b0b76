import { fileURLToPath } from "node:url";
import { inAnyCase } from "../http/any-case-headers.ts";
import type { DumpPredicate } from "../registry/dump-predicate.ts";
import type { ConfigParser, FilterDefinition } from "../registry/filter.ts";
import type { JsonObject, TypeName } from "../schema/message.ts";
import type { PlugInType } from "../schema/plug-in-types.ts";
import type { ProtoConfig, SchemaConfig } from "./config-types.ts";
import { dumpFilterOf } from "./define-dump-filter.ts";
import { optionsOf } from "./define-filter.ts";
import { guarded } from "./guarded-hooks.ts";
import { readProtoFiles } from "./proto-files.ts";
import { validateConfig } from "./validate-config.ts";

type Declared = Readonly<{ type: PlugInType; parser: ConfigParser<TypeName, unknown> }>;

export function plugInOf(filter: unknown): FilterDefinition | DumpPredicate {
  return dumpFilterOf(filter) ?? definitionOf(filter);
}

/** The form in which the registry holds a user's filter, which is that of a built-in one. */
export function definitionOf(filter: unknown): FilterDefinition {
  const options = optionsOf(filter);
  if (options === undefined) throw new TypeError("a filter must be made by defineFilter");
  const config = declare(options.config);
  const override = options.override && declare(options.override);
  return Object.freeze({
    name: options.name,
    runs: options.runs ?? ["request"],
    byUser: true,
    support: {},
    types: override ? [config.type, override.type] : [config.type],
    config: config.parser,
    override: override?.parser,
    setup: options.setup,
    dispose: options.dispose,
    create(context) {
      inAnyCase(context.stream.request.headers);
      // Authors destructure the context.
      context.call = context.call.bind(context);
      context.sleep = context.sleep.bind(context);
      context.rematch = context.rematch.bind(context);
      return guarded(options.create(context), context.stream);
    },
  } satisfies FilterDefinition);
}

function declare(source: SchemaConfig<unknown> | ProtoConfig<unknown>): Declared {
  const name = source.type as TypeName;
  if ("file" in source) {
    const protos = readProtoFiles(source.file instanceof URL ? fileURLToPath(source.file) : source.file);
    return { type: { name, protos }, parser: { type: name, parse: (message) => message } };
  }
  const { schema, sensitive = [] } = source;
  const secrets = sensitive.map((path) => path.split("."));
  const parse: Declared["parser"]["parse"] = (json, at) => {
    if (schema !== undefined) return validateConfig(schema, json as JsonObject, secrets, at);
    const [field] = Object.keys(json as JsonObject);
    if (field !== undefined) throw at.field(field).error(`unknown field of ${name}`);
    return {};
  };
  return { type: { name, secrets }, parser: { type: name, parse } };
}
