import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Child } from "../../interop/support/child.ts";
import { send } from "../../support/http.ts";
import { until } from "../../support/until.ts";
import { temporaryFolder, XDS_PORT } from "./istiod.ts";
import { NUNCIO } from "./programs.ts";

/** State of the world, and delta. */
export const API_TYPES = ["GRPC", "DELTA_GRPC"];

export function istioNode(type, name, ip, metadata) {
  return {
    id: `${type}~${ip}~${name}.demo~demo.svc.cluster.local`,
    cluster: `${name}.demo`,
    metadata: { NAMESPACE: "demo", ISTIO_VERSION: "1.32.0", LABELS: { app: name }, ...metadata },
  };
}

const loopback = (port) => ({ socket_address: { address: "127.0.0.1", port_value: port } });

/** Starts a Nuncio that talks straight to istiod, and waits until it is ready. */
export async function startProxy({ node, apiType, adminPort = 15000, flags = [] }) {
  const ads = { ads: {}, resource_api_version: "V3" };
  const istiod = {
    name: "istiod",
    http2_protocol_options: {},
    load_assignment: {
      cluster_name: "istiod",
      endpoints: [{ lb_endpoints: [{ endpoint: { address: loopback(XDS_PORT) } }] }],
    },
  };
  const bootstrap = {
    node,
    admin: { address: loopback(adminPort) },
    dynamic_resources: {
      ads_config: { api_type: apiType, grpc_services: [{ envoy_grpc: { cluster_name: "istiod" } }] },
      cds_config: ads,
      lds_config: ads,
    },
    static_resources: { clusters: [istiod] },
  };
  const file = join(temporaryFolder(), "bootstrap.json");
  writeFileSync(file, JSON.stringify(bootstrap));
  const child = new Child(process.execPath, [NUNCIO, "-c", file, ...flags]);
  const admin = (path) => send(adminPort, { path });
  await until(async () => (await admin("/ready")).status === 200, 30_000);
  return { child, admin };
}
