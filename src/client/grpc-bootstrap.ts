import type { RuntimeOptions } from "../runtime/runtime.ts";
import { type ConfigDocument, parseConfigText, readTextFile } from "../schema/config-file.ts";
import { asksForIstioGrpc } from "../xds/istio-generator.ts";
import { parseCertificateProviders } from "./bootstrap-certificates.ts";
import { BootstrapField, isObject } from "./bootstrap-field.ts";
import { parseServers } from "./bootstrap-servers.ts";

export interface ClientBootstrap {
  /** An Envoy bootstrap. */
  readonly documents: readonly ConfigDocument[];
  /** What an Envoy bootstrap cannot say. */
  readonly runtimeOptions: Pick<RuntimeOptions, "adsServers" | "certificateProviders">;
  readonly warnings: readonly string[];
  /** The control plane has only listeners named `host:port`. */
  readonly namesHavePorts: boolean;
  /** Throws if the target has an authority. */
  listenerNameFor(target: string, authority?: string): string;
}

const TEMPLATE = "client_default_listener_resource_name_template";
const GRPC_FIELDS = [
  "xds_servers",
  "certificate_providers",
  "authorities",
  TEMPLATE,
  // It is for gRPC servers, which may share the file.
  "server_listener_resource_name_template",
];
const NODE_FIELDS = ["id", "cluster", "locality", "metadata"];
const NO_FEDERATION = "xDS federation is not implemented by Nuncio";

/** Takes a path, JSON or YAML text, or an object, in gRPC's format or Envoy's. */
export function translateBootstrap(input: string | object | undefined, env = process.env): ClientBootstrap {
  const document = documentOf(input, env);
  const { value } = document;
  const isGrpc =
    isObject(value) && Object.keys(value).some((name) => GRPC_FIELDS.includes(name) || name === "xdsServers");
  if (isGrpc || input === undefined) return translateGrpc(document);
  return {
    documents: [document],
    runtimeOptions: {},
    warnings: [],
    namesHavePorts: namesHavePorts(document),
    listenerNameFor: namer("%s"),
  };
}

function documentOf(input: string | object | undefined, env: NodeJS.ProcessEnv): ConfigDocument {
  if (typeof input === "string") return /^\s*\{|\n|: /.test(input) ? parseConfigText(input, "bootstrap") : read(input);
  if (input !== undefined) return parseConfigText(JSON.stringify(input), "bootstrap");
  if (env.GRPC_XDS_BOOTSTRAP) return read(env.GRPC_XDS_BOOTSTRAP);
  if (env.GRPC_XDS_BOOTSTRAP_CONFIG) return parseConfigText(env.GRPC_XDS_BOOTSTRAP_CONFIG, "GRPC_XDS_BOOTSTRAP_CONFIG");
  throw new Error(
    "no xDS bootstrap: set GRPC_XDS_BOOTSTRAP or GRPC_XDS_BOOTSTRAP_CONFIG, or pass the bootstrap option",
  );
}

function read(path: string): ConfigDocument {
  return parseConfigText(readTextFile(path), path);
}

function translateGrpc(document: ConfigDocument): ClientBootstrap {
  const warnings: string[] = [];
  const root = new BootstrapField(document.value, { document, warnings });
  root.warnOfOthers([...GRPC_FIELDS, "node"]);
  const adsServers = parseServers(root.field("xds_servers"));
  const certificateProviders = parseCertificateProviders(root.field("certificate_providers"));
  if (root.field("authorities").entries().length > 0) throw root.field("authorities").error(NO_FEDERATION);
  const template = root.field(TEMPLATE).text() ?? "%s";
  if (template.startsWith("xdstp:")) throw root.field(TEMPLATE).error(NO_FEDERATION);

  root.field("node").warnOfOthers(NODE_FIELDS);
  const nodeFields = root.field("node").entries();
  const node = Object.fromEntries(
    nodeFields.filter(([name]) => NODE_FIELDS.includes(name)).map(([name, { value }]) => [name, value]),
  );
  return {
    // The node has the same place in both formats, so its errors find their line.
    documents: [{ value: { node }, explain: document.explain }],
    runtimeOptions: { adsServers, certificateProviders },
    warnings,
    namesHavePorts: namesHavePorts(document),
    listenerNameFor: namer(template),
  };
}

function namesHavePorts({ value }: ConfigDocument): boolean {
  return isObject(value) && isObject(value.node) && asksForIstioGrpc(value.node.metadata);
}

function namer(template: string): ClientBootstrap["listenerNameFor"] {
  return (target, authority) => {
    if (authority) throw new Error(`the target has the authority ${JSON.stringify(authority)}, but ${NO_FEDERATION}`);
    return template.split("%s").join(target);
  };
}
