import type { ConfigReader } from "../../runtime/config-reader.ts";
import { ConfigError, formatPath, type PathSegment } from "../../schema/config-error.ts";
import type { Resource, ResourceType } from "../../xds/resource.ts";
import { kindOf } from "../../xds/resource-parser.ts";
import { type Draft, isDraft, keyIn, type Saved, textAt } from "./saved-config.ts";

/** Each cut costs one more parse of the resource. */
const MAX_CUTS = 500;

type Cut = Readonly<{ path: string; problem: string; field: string | undefined }>;

/** Parses with the proxy's own parsers, and cuts out whatever they refuse until they accept the rest. */
export class LenientReader {
  readonly leftOut = new Set<string>();

  constructor(private readonly reader: ConfigReader) {}

  /** Gives nothing if no part of the resource can be used. */
  async parse<Value>(type: ResourceType<Value>, name: string, saved: Saved): Promise<Resource<Value> | undefined> {
    const { schema, parser } = this.reader;
    const subject = name === "" ? kindOf(type.typeName) : `${kindOf(type.typeName)} ${JSON.stringify(name)}`;
    const json = structuredClone(saved.json);
    let cuts: Cut[] = [];
    for (let round = 0; ; round++) {
      try {
        const resource = await parser.parse(type, schema.fromJson(type.typeName, json), { version: saved.version });
        for (const cut of cuts) this.leftOut.add(`${subject}: ${describe(cut)}`);
        return resource;
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        const path = round < MAX_CUTS ? cutAt(json, error.path) : undefined;
        if (path === undefined) {
          const cause = cuts.find((cut) => cut.path === error.path[0]);
          const reason = cause ? describe(cause) : [formatPath(error.path), error.problem].filter(Boolean).join(": ");
          this.leftOut.add(`${subject}, as a whole: ${reason}`);
          return undefined;
        }
        // A part that cannot stand without what was cut from it goes for the first reason.
        const within = cuts.filter((cut) => cut.path.startsWith(`${path}.`) || cut.path.startsWith(`${path}[`));
        const first = within[0] ?? {
          problem: error.problem,
          field: error.path.findLast((part) => typeof part === "string"),
        };
        cuts = [...cuts.filter((cut) => !within.includes(cut)), { ...first, path }];
      }
    }
  }
}

/** What is cut may be only an ancestor of the field at fault. */
function describe({ path, problem, field }: Cut): string {
  const named = field === undefined || path.slice(path.lastIndexOf(".") + 1).startsWith(field);
  return `${path}: ${problem}${named ? "" : ` (at ${field})`}`;
}

/** Removes the deepest thing on the path that the JSON has. Its path names list items, as cuts move their indexes. */
function cutAt(root: Draft, path: readonly PathSegment[]): string | undefined {
  let node: unknown = root;
  let remove: (() => void) | undefined;
  let spelled = "";
  for (const segment of path) {
    if (typeof segment === "number") {
      const list = node;
      // A list of one may be written as its item.
      if (!Array.isArray(list)) continue;
      if (segment >= list.length) break;
      node = list[segment];
      remove = (): void => void list.splice(segment, 1);
      spelled += `[${JSON.stringify(textAt(node, "name") ?? segment)}]`;
      continue;
    }
    if (!isDraft(node)) break;
    const name = typeof segment === "string" ? segment : segment.key;
    // Errors look through a TypedStruct.
    const owner: Draft = keyIn(node, "type_url") !== undefined && isDraft(node.value) ? node.value : node;
    const key = keyIn(owner, name);
    if (key === undefined) break;
    node = owner[key];
    remove = (): void => void delete owner[key];
    spelled += typeof segment === "string" ? `.${name}` : `[${JSON.stringify(name)}]`;
  }
  remove?.();
  return remove && spelled.slice(1);
}
