import { expect, test } from "vitest";
import { ADS, closedPort, cluster, startTestProxy, typed } from "../support/proxy.ts";

test("a PROXY header draws a warning only on the control plane's cluster", async () => {
  const typed_config = typed("envoy.extensions.transport_sockets.proxy_protocol.v3.ProxyProtocolUpstreamTransport", {
    transport_socket: { name: "raw_buffer" },
  });
  const fields = { http2_protocol_options: {}, transport_socket: { name: "proxy", typed_config } };
  const port = await closedPort();
  const ads_config = { api_type: "GRPC", grpc_services: [{ envoy_grpc: { cluster_name: "xds" } }] };
  const { logs } = await startTestProxy(
    {
      node: { id: "test", cluster: "test" },
      static_resources: { clusters: ["xds", "backend"].map((name) => cluster(name, [port], fields)) },
      dynamic_resources: { ads_config, cds_config: ADS },
    },
    { wait: false },
  );
  expect(logs.filter((line) => line.includes("no PROXY header"))).toEqual([expect.stringContaining("xds")]);
});
