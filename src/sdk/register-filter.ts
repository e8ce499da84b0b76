import { fileURLToPath } from "node:url";
import type { ConfigParser, FilterDefinition, FilterHooks } from "../registry/filter.ts";
import type { JsonObject, TypeName } from "../schema/message.ts";
import type { PlugInType } from "../schema/plug-in-types.ts";
import type { ProtoConfig, SchemaConfig } from "./config-types.ts";
import { optionsOf } from "./define-filter.ts";
import { readProtoFiles } from "./proto-files.ts";
import { validateConfig } from "./validate-config.ts";

type Declared = Readonly<{ type: PlugInType; parser: ConfigParser<TypeName, unknown> }>;

const HOOK = /^on(?:(?:Request|Response)(?:Headers|Chunk|Body|Trailers)|Done)$/;

/** The form in which the registry holds a user's filter, which is that of a built-in one. */
export function definitionOf(filter: unknown): FilterDefinition {
  const options = optionsOf(filter);
  if (options === undefined) throw new TypeError("a filter must be made by defineFilter");
  const config = declare(options.config);
  const override = options.override && declare(options.override);
  return Object.freeze({
    name: options.name,
    runs: options.runs ?? ["request"],
    support: {},
    types: override ? [config.type, override.type] : [config.type],
    config: config.parser,
    override: override?.parser,
    setup: options.setup,
    dispose: options.dispose,
    create: (context) => checked(options.create(context)),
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

/** Either mistake would let requests pass a filter that never ran. */
function checked(hooks: unknown): FilterHooks {
  if (typeof hooks !== "object" || hooks === null || hooks instanceof Promise) {
    if (hooks instanceof Promise) hooks.catch(() => {});
    throw new TypeError("create must return an object of hooks, and cannot be async");
  }
  if (Object.getPrototypeOf(hooks) !== Object.prototype) return hooks;
  for (const key in hooks) if (key.startsWith("on") && !HOOK.test(key)) throw new TypeError(`${key} is not a hook`);
  return hooks;
}
