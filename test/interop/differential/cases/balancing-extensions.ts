import { once } from "node:events";
import http from "node:http";
import { loopback, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { clusterOf, distinct, host, hostsOf, policy } from "./affinity-pieces.ts";

const at = (cluster, action) => ({ match: { prefix: `/${cluster}` }, route: { cluster, ...action } });
const addressOf = (number) => `127.0.0.1:${host(number).endpoint.address.socket_address.port_value}`;
const named = (headers, used) => ({
  run: async ({ address }) => distinct(await hostsOf(address, 4, () => ({ path: "/named", headers }))),
  expect: { result: used },
});
const list = (...numbers) => numbers.map(addressOf).join(",");
const overriding = (override_host_sources) => ({
  load_balancing_policy: policy("override_host.v3.OverrideHost", {
    override_host_sources,
    fallback_policy: policy("round_robin.v3.RoundRobin"),
  }),
});
// Only host 0 is ever picked by the fallback, and host 5 is no member.
const members = [
  { lb_endpoints: [host(0)] },
  { priority: 1, lb_endpoints: [host(1), host(2), host(3, { health_status: "UNHEALTHY" })] },
];
const toMetadata = typed("envoy.extensions.filters.http.header_to_metadata.v3.Config", {
  request_rules: [{ header: "x-meta", on_header_present: { metadata_namespace: "picker", key: "host" } }],
});

function binaryReport(rate, utilization) {
  const bytes = Buffer.alloc(18);
  bytes.writeDoubleLE(utilization, bytes.writeUInt8(0x09, 0));
  bytes.writeDoubleLE(rate, bytes.writeUInt8(0x31, 9));
  return bytes.toString("base64");
}

/** Weights of 100, 200, 400 and 500, and two hosts with the median of 300. */
const reports = [
  { "endpoint-load-metrics": "TEXT cpu_utilization=0.5, rps_fractional=100, eps=25, named_metrics.a=1" },
  { "endpoint-load-metrics": 'JSON {"applicationUtilization": 0.5, "cpu_utilization": 1, "rps_fractional": 100}' },
  { "endpoint-load-metrics": `BIN ${binaryReport(100, 0.25)}` },
  { "endpoint-load-metrics-bin": binaryReport(250, 0.5) },
  { "endpoint-load-metrics": "JSON {" },
  {},
];
const reporters = await Promise.all(
  reports.map(async (headers, number) => {
    const server = http.createServer((_, response) => response.writeHead(200, headers).end(String(number)));
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    return { endpoint: { address: loopback(server.address().port) } };
  }),
);
const reporting = (name, fields) =>
  clusterOf(
    name,
    {
      load_balancing_policy: policy("client_side_weighted_round_robin.v3.ClientSideWeightedRoundRobin", {
        blackout_period: "0s",
        weight_update_period: "0.3s",
        ...fields,
      }),
    },
    [{ lb_endpoints: reporters }],
  );
/** Each host's part of the requests, in hundreds of weight. Rounds go on until the reports have taken effect. */
const shares = (name, wanted) => ({
  async run({ address }) {
    const total = wanted.reduce((sum, share) => sum + share);
    let seen;
    for (const deadline = Date.now() + 20_000; Date.now() < deadline && String(seen) !== String(wanted); ) {
      const hosts = await hostsOf(address, total * 5, () => ({ path: `/${name}` }));
      seen = wanted.map((_, number) => Math.round((hosts.split(String(number)).length - 1) / 5));
    }
    return seen;
  },
  expect: { result: wanted },
});

export default [
  {
    name: "override_host",
    filters: [
      { name: "to-metadata", typed_config: toMetadata },
      { name: "router", typed_config: typed("envoy.extensions.filters.http.router.v3.Router") },
    ],
    clusters: [
      clusterOf(
        "named",
        overriding([{ header: "X-Host" }, { metadata: { key: "picker", path: [{ key: "host" }] } }]),
        members,
      ),
    ],
    virtualHost: { include_request_attempt_count: true },
    routes: [
      at("named", { retry_policy: { retry_on: "5xx", num_retries: 2, retry_back_off: { base_interval: "0.001s" } } }),
    ],
    requests: {
      "no host named": named({}, "0"),
      "a header": named({ "x-host": list(1) }, "1"),
      metadata: named({ "x-meta": list(2) }, "2"),
      "the first source comes first": named({ "x-host": list(1), "x-meta": list(2) }, "1"),
      "a stranger, then a member": named({ "x-host": `${list(5)}, ${list(2)}` }, "2"),
      "a stranger, then another source": named({ "x-host": list(5), "x-meta": list(2) }, "2"),
      "no address": named({ "x-host": "nonsense" }, "0"),
      "an unhealthy host": named({ "x-host": list(3) }, "3"),
      "a retry takes the next": named({ "x-host": list(1, 2), "x-fail": "2" }, "2"),
      "and then the fallback": named({ "x-host": list(1, 2), "x-fail": "3" }, "0"),
    },
  },
  {
    name: "client_side_weighted_round_robin",
    clusters: [reporting("penalty", { error_utilization_penalty: 2 }), reporting("default")],
    routes: [at("penalty"), at("default")],
    requests: {
      "each format of report, and the median": shares("penalty", [1, 2, 4, 5, 3, 3]),
      "errors cost nothing by default": shares("default", [2, 2, 4, 5, 3, 3]),
    },
  },
  {
    name: "an override_host source of both kinds",
    verdict: "reject",
    clusters: [
      clusterOf("named", overriding([{ header: "a", metadata: { key: "a", path: [{ key: "b" }] } }]), members),
    ],
  },
] satisfies Cases;
