import { readdirSync, readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { parse } from "yaml";
import { type Json, type JsonObject, rewriteObjects } from "./json.ts";

export const FOLDERS = ["envoy-gateway", "envoy-examples"] as const;
export type Folder = (typeof FOLDERS)[number];

export interface Case {
  readonly folder: Folder;
  readonly name: string;
  readonly bootstrap: JsonObject;
}

const readYaml = <T extends Json>(file: string): T => parse(readFileSync(file, "utf8"));

/** Every case as one bootstrap, since validation looks at static resources alone. */
export function readCases(corpus: string): Case[] {
  return [...gatewayCases(join(corpus, "envoy-gateway")), ...exampleCases(join(corpus, "envoy-examples"))];
}

function gatewayCases(folder: string): Case[] {
  const suffix = ".listeners.yaml";
  const files = readdirSync(folder).filter((file) => file.endsWith(suffix));
  return files.sort().map((file) => {
    const name = basename(file, suffix);
    const read = (kind: string): JsonObject[] => readYaml(join(folder, `${name}.${kind}.yaml`));
    const listeners = inlineRoutes(read("listeners"), read("routes"), name);
    const clusters = inlineEndpoints(read("clusters"), read("endpoints"));
    return { folder: "envoy-gateway", name, bootstrap: gatewayBootstrap(listeners, clusters) };
  });
}

function inlineRoutes(listeners: JsonObject[], tables: JsonObject[], caseName: string): Json {
  const unused = new Set(tables.map(({ name }) => name));
  const inlined = rewriteObjects(listeners, (object) => {
    const { rds, ...manager } = object;
    const table = rds && tables.find(({ name }) => name === (rds as JsonObject).routeConfigName);
    if (!table) return object;
    unused.delete(table.name);
    // This is the default over RDS, and not for a static table.
    return { ...manager, routeConfig: { validateClusters: false, ...table } };
  });
  if (unused.size > 0) throw new Error(`${caseName}: no listener uses the route table ${[...unused].join(", ")}`);
  return inlined;
}

function inlineEndpoints(clusters: JsonObject[], assignments: JsonObject[]): JsonObject[] {
  return clusters.map((cluster) => {
    const { edsClusterConfig, ...rest } = cluster;
    if (!edsClusterConfig) return cluster;
    const wanted = (edsClusterConfig as JsonObject).serviceName ?? cluster.name;
    const loadAssignment = assignments.find(({ clusterName }) => clusterName === wanted);
    return loadAssignment ? { ...rest, type: "STATIC", loadAssignment } : cluster;
  });
}

/** Envoy Gateway's resources count on a node, and on an ADS server. */
function gatewayBootstrap(listeners: Json, clusters: JsonObject[]): JsonObject {
  const address = { socket_address: { address: "127.0.0.1", port_value: 18000 } };
  const controlPlane = {
    name: "xds_cluster",
    load_assignment: { cluster_name: "xds_cluster", endpoints: [{ lb_endpoints: [{ endpoint: { address } }] }] },
    http2_protocol_options: {},
  };
  const grpc_services = [{ envoy_grpc: { cluster_name: controlPlane.name } }];
  return {
    node: { id: "corpus", cluster: "corpus" },
    dynamic_resources: { ads_config: { api_type: "DELTA_GRPC", transport_api_version: "V3", grpc_services } },
    static_resources: { listeners, clusters: [controlPlane, ...clusters] },
  };
}

function exampleCases(folder: string): Case[] {
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".yaml"));
  return files.sort().flatMap((name): Case[] => {
    const document = readYaml<JsonObject>(join(folder, name));
    // A DiscoveryResponse is validated within the bootstrap that names it.
    if (document.resources) return [];
    return [{ folder: "envoy-examples", name, bootstrap: inlineFiles(document, dirname(join(folder, name))) }];
  });
}

function inlineFiles(bootstrap: JsonObject, example: string): JsonObject {
  const { dynamic_resources, ...rest } = bootstrap;
  const { lds_config, cds_config } = (dynamic_resources ?? {}) as Record<string, Record<string, JsonObject>>;
  if (!lds_config?.path_config_source || !cds_config?.path_config_source) return bootstrap;
  const read = ({ path }: JsonObject): Json =>
    readYaml<{ resources: JsonObject[] }>(join(example, "configs", basename(String(path)))).resources.map(
      ({ "@type": _type, ...resource }) => resource,
    );
  const listeners = read(lds_config.path_config_source);
  return { ...rest, static_resources: { listeners, clusters: read(cds_config.path_config_source) } };
}
