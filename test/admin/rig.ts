import { Client, credentials } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { grpcMethod } from "../../src/schema/grpc-method.ts";
import {
  ATTEMPT_HEADERS,
  assignment,
  cluster,
  discovered,
  edsCluster,
  FAULT,
  listener,
  resource,
  route,
  router,
  routeTable,
  typed,
  upstreamCodec,
} from "../support/proxy.ts";

export const LISTENER = "envoy.config.listener.v3.Listener";
export const CLUSTER = "envoy.config.cluster.v3.Cluster";

/** One resource of each type. `listenerFields` changes the listener. */
export const everyType = (listenerFields) => [
  resource.listener(
    listener({
      routes: "routes",
      filters: [
        discovered("chaos", [FAULT]),
        router({ upstream_http_filters: [discovered("stamp", [ATTEMPT_HEADERS]), upstreamCodec()] }),
      ],
      ...listenerFields,
    }),
  ),
  resource.routes(routeTable("routes", [route("api")])),
  resource.cluster(edsCluster("api", { eds_cluster_config: { eds_config: { ads: {} }, service_name: "api-hosts" } })),
  resource.cluster(cluster("api-v2", [2])),
  resource.endpoints(assignment("api-hosts", [1])),
  resource.filter("chaos", typed(FAULT, { max_active_faults: 7 })),
  resource.filter("stamp", typed(ATTEMPT_HEADERS, { headers: [{ name: "x-try", value: "%ATTEMPT%" }] })),
];

export async function dump(proxy, query = "") {
  return JSON.parse((await proxy.admin(`/config_dump?${query}`)).body).configs;
}

export const shortType = (config) => config["@type"].split(".").at(-1);

export const section = (configs, name) => configs.find((config) => shortType(config) === `${name}ConfigDump`);

/** The admin port's RPCs. Unary responses come as proto JSON. */
export function rpcClient(proxy) {
  const { schema } = proxy.view;
  const client = new Client(`127.0.0.1:${proxy.adminPort}`, credentials.createInsecure());
  onTestFinished(() => client.close());
  const method = (path, types) => {
    const { requestSerialize, responseDeserialize } = grpcMethod(schema, path, ...types, {});
    return [path, requestSerialize, responseDeserialize];
  };
  const unary =
    (path, types) =>
    (request = {}) =>
      new Promise((resolve, reject) => {
        client.makeUnaryRequest(...method(path, types), request, (error, response) =>
          error ? reject(error) : resolve(schema.toJson(types[1], response)),
        );
      });
  const csds = "/envoy.service.status.v3.ClientStatusDiscoveryService";
  const csdsTypes = ["envoy.service.status.v3.ClientStatusRequest", "envoy.service.status.v3.ClientStatusResponse"];
  return {
    dump: unary("/nuncio.admin.v1.ConfigDumpService/GetConfigDump", [
      "nuncio.admin.v1.ConfigDumpRequest",
      "envoy.admin.v3.ConfigDump",
    ]),
    fetchStatus: unary(`${csds}/FetchClientStatus`, csdsTypes),
    streamStatus: () => client.makeBidiStreamRequest(...method(`${csds}/StreamClientStatus`, csdsTypes)),
  };
}
