import { readdir } from "node:fs/promises";
import { extname, join } from "node:path";
import { ConfigError, type PathSegment } from "../schema/config-error.ts";
import { type ConfigDocument, readConfigFile } from "../schema/config-file.ts";
import { typeNameOf } from "../schema/message.ts";
import { nearestName } from "../schema/nearest-name.ts";
import type { Schema } from "../schema/schema.ts";
import { stampOf } from "../xds/change-watcher.ts";
import { kindOf } from "../xds/resource-parser.ts";
import { encodeResource, type ServedResource } from "./served-resource.ts";

const EXTENSIONS = new Set([".yaml", ".yml", ".json"]);
/** Envoy's own files are DiscoveryResponses. */
const RESPONSE_FIELDS = ["resources", "version_info", "versionInfo", "type_url", "typeUrl"];

/** Each file's path, with a stamp that changes when the file does. */
export type Listing = ReadonlyMap<string, string>;

/** The resource files of a folder. Editors' temporary files are hidden, or have another extension. */
export async function listResourceFiles(directory: string): Promise<Listing> {
  const listing = new Map<string, string>();
  for (const name of (await readdir(directory)).sort()) {
    if (name.startsWith(".") || !EXTENSIONS.has(extname(name).toLowerCase())) continue;
    const path = join(directory, name);
    const stamp = await stampOf(path);
    if (stamp !== undefined) listing.set(path, stamp);
  }
  return listing;
}

/** Reads listed files into resources. Only those that changed are read again. */
export class ResourceFolder {
  private files = new Map<string, { stamp: string; resources: readonly ServedResource[] }>();

  constructor(private readonly schema: Schema) {}

  /** Throws at the first bad file, naming it. */
  async read(listing: Listing): Promise<ServedResource[]> {
    const files: typeof this.files = new Map();
    const origins = new Map<string, string>();
    for (const [path, stamp] of listing) {
      const known = this.files.get(path);
      const file = known?.stamp === stamp ? known : { stamp, resources: await this.readFile(path) };
      files.set(path, file);
      for (const { name, body } of file.resources) {
        const label = `${kindOf(typeNameOf(body.type_url))} ${JSON.stringify(name)}`;
        const key = `${body.type_url} ${name}`;
        if (origins.has(key)) throw new Error(`${path}: ${label} is already defined in ${origins.get(key)}`);
        origins.set(key, path);
      }
    }
    this.files = files;
    return [...files.values()].flatMap((file) => file.resources);
  }

  private async readFile(path: string): Promise<ServedResource[]> {
    const document = await readConfigFile(path);
    return itemsOf(document, path).map(([json, prefix]) => {
      try {
        return encodeResource(this.schema, json);
      } catch (error) {
        throw document.explain(error, prefix);
      }
    });
  }
}

type Item = [json: unknown, prefix: PathSegment[]];

function itemsOf(document: ConfigDocument, path: string): Item[] {
  const { value } = document;
  // More likely a save in progress than a wish to delete what the file held.
  if (value === null || value === undefined) throw new Error(`${path}: is empty; write [] for no resources`);
  if (Array.isArray(value)) return value.map((json, index) => [json, [index]]);
  if (typeof value !== "object" || "@type" in value) return [[value, []]];
  if (!("resources" in value)) {
    const misspelled = Object.keys(value).find((key) => nearestName(key, ["resources"]) !== undefined);
    if (misspelled !== undefined) throw unknownField(misspelled, document);
    return [[value, []]];
  }
  const extra = Object.keys(value).find((key) => !RESPONSE_FIELDS.includes(key));
  if (extra !== undefined) throw unknownField(extra, document);
  const { resources } = value;
  if (resources === null) throw new Error(`${path}: "resources" is empty; write [] for no resources`);
  if (!Array.isArray(resources)) return [[resources, ["resources"]]];
  return resources.flatMap((json, index): Item[] => (json === null ? [] : [[json, ["resources", index]]]));
}

function unknownField(key: string, document: ConfigDocument): Error {
  const nearest = nearestName(key, RESPONSE_FIELDS);
  const problem = `unknown field${nearest ? `; did you mean "${nearest}"?` : ' beside "resources"'}`;
  return document.explain(new ConfigError({ kind: "DiscoveryResponse", name: "" }, [key], problem));
}
