import { readConfigFile } from "../../schema/config-file.ts";
import { typeNameOf } from "../../schema/message.ts";

/** Proto JSON that has yet to be checked, and that may be cut down. */
export type Draft = Record<string, unknown>;

export type Saved = Readonly<{ json: Draft; version: string | undefined }>;

export const LISTENER = "envoy.config.listener.v3.Listener";
export const CLUSTER = "envoy.config.cluster.v3.Cluster";
export const ASSIGNMENT = "envoy.config.endpoint.v3.ClusterLoadAssignment";

/** For each list of a dump: the type of its resources, and the field that holds one. Warming ones serve nothing. */
const DUMP_LISTS: readonly (readonly [list: string, typeName: string, field: string])[] = [
  ["static_listeners", LISTENER, "listener"],
  ["dynamic_listeners", LISTENER, "listener"],
  ["static_clusters", CLUSTER, "cluster"],
  ["dynamic_active_clusters", CLUSTER, "cluster"],
  ["dynamic_route_configs", "envoy.config.route.v3.RouteConfiguration", "route_config"],
  ["static_endpoint_configs", ASSIGNMENT, "endpoint_config"],
  ["dynamic_endpoint_configs", ASSIGNMENT, "endpoint_config"],
  ["ecds_filters", "envoy.config.core.v3.TypedExtensionConfig", "ecds_filter"],
];

export function isDraft(json: unknown): json is Draft {
  return typeof json === "object" && json !== null && !Array.isArray(json);
}

/** The spelling that the object uses: proto JSON has two. */
export function keyIn(json: Draft, field: string): string | undefined {
  const camel = field.replace(/_(.)/g, (_match, letter: string) => letter.toUpperCase());
  return [field, camel].find((key) => Object.hasOwn(json, key));
}

export function valueAt(json: unknown, ...fields: string[]): unknown {
  return fields.reduce((value, field) => (isDraft(value) ? value[keyIn(value, field) ?? ""] : undefined), json);
}

export function listAt(json: unknown, ...fields: string[]): Draft[] {
  return [valueAt(json, ...fields)].flat(2).filter(isDraft);
}

export function textAt(json: unknown, ...fields: string[]): string | undefined {
  const value = valueAt(json, ...fields);
  return typeof value === "string" ? value : undefined;
}

/** The resources of a bootstrap or a config dump, by type and name. */
export class SavedConfig {
  bootstrap: Draft = {};
  private isDump = false;
  private readonly types = new Map<string, Map<string, Saved>>();
  private readonly followed = new Set<string>();

  static async read(path: string): Promise<SavedConfig> {
    const { value } = await readConfigFile(path);
    const saved = new SavedConfig();
    if (!isDraft(value)) throw new Error(`${path}: is neither a bootstrap nor a config dump`);
    if (Object.hasOwn(value, "configs")) saved.addDump(listAt(value, "configs"));
    else await saved.addBootstrap(value);
    return saved;
  }

  names(typeName: string): string[] {
    return [...(this.types.get(typeName)?.keys() ?? [])];
  }

  get(typeName: string, name: string): Saved | undefined {
    return this.types.get(typeName)?.get(name);
  }

  /** Adds what a bootstrap takes from a file. The paths in a dump are those of another machine. */
  async follow(path: string | undefined): Promise<void> {
    if (path === undefined || this.isDump || this.followed.has(path)) return;
    this.followed.add(path);
    const { value } = await readConfigFile(path);
    for (const item of listAt(value, "resources")) {
      const json = valueAt(item, "resource") ?? item;
      this.add(typeNameOf(textAt(json, "@type") ?? ""), json, textAt(value, "version_info") ?? "");
    }
  }

  private async addBootstrap(bootstrap: Draft): Promise<void> {
    this.bootstrap = bootstrap;
    for (const field of ["lds_config", "cds_config"]) {
      const source = valueAt(bootstrap, "dynamic_resources", field);
      await this.follow(textAt(source, "path_config_source", "path") ?? textAt(source, "path"));
    }
    for (const json of listAt(bootstrap, "static_resources", "listeners")) this.add(LISTENER, json, undefined);
    for (const json of listAt(bootstrap, "static_resources", "clusters")) this.add(CLUSTER, json, undefined);
  }

  private addDump(sections: readonly Draft[]): void {
    this.isDump = true;
    for (const section of sections) {
      this.bootstrap = listAt(section, "bootstrap")[0] ?? this.bootstrap;
      for (const [list, typeName, field] of DUMP_LISTS) {
        for (const entry of listAt(section, list)) {
          const state = valueAt(entry, "active_state") ?? entry;
          const version = list.startsWith("static") ? undefined : (textAt(state, "version_info") ?? "");
          this.add(typeName, valueAt(state, field), version);
        }
      }
    }
  }

  private add(typeName: string, resource: unknown, version: string | undefined): void {
    if (!isDraft(resource)) return;
    const { "@type": _type, ...json } = resource;
    const byName = this.types.get(typeName) ?? new Map<string, Saved>();
    const name = textAt(json, "name") ?? textAt(json, "cluster_name") ?? `unnamed_${byName.size}`;
    this.types.set(typeName, byName.set(name, { json: typeName === LISTENER ? { ...json, name } : json, version }));
  }
}
