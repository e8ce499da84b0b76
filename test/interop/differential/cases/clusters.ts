import { aggregate, dnsType, named, originalDestination } from "../../../support/clusters.ts";
import { cluster, route } from "../../../support/config.ts";
import { startDnsServer } from "../../../support/dns-server.ts";
import { send } from "../../../support/http.ts";
import type { Cases } from "../scenario.ts";

const dns = await startDnsServer({ "four.test": ["127.0.0.1"], "both.test": ["127.0.0.1", "::1"] });

const byName = (name, host, port, fields, endpoint) => ({
  name,
  load_assignment: named(name, host, port, endpoint),
  typed_dns_resolver_config: dns.resolver,
  ...fields,
});
const STRICT = { type: "STRICT_DNS" };
const LOGICAL = { type: "LOGICAL_DNS" };
const typedDns = (fields) => dnsType({ typed_dns_resolver_config: dns.resolver, ...fields });
const routesTo = (names, action) => names.map((name) => route(name, action, { match: { path: `/${name}` } }));
const reaches = (name, upstream) => [
  name,
  { path: `/${name}`, expect: { response: { status: 200 }, upstreams: { [upstream]: [{}] } } },
];
const fails = (name) => [name, { path: `/${name}`, expect: { response: { status: 503 } } }];

const DNS_REQUESTS = Object.fromEntries([
  ...["strict", "logical", "typed", "single", "renamed", "literal", "localhost"].map((name) =>
    reaches(name, "backend"),
  ),
  reaches("auto", "six"),
  fails("unknown"),
  fails("nosix"),
]);

const AGGREGATE_REQUESTS = Object.fromEntries([
  reaches("first", "a"),
  reaches("failover", "b"),
  reaches("gaps", "b"),
  reaches("levels", "a"),
  reaches("nested", "b"),
  reaches("degraded", "b"),
  reaches("panic", "a"),
  fails("nothing"),
]);

function withHealth(name, port, ...statuses) {
  const [{ lb_endpoints }] = cluster(name, [port]).load_assignment.endpoints;
  const endpoints = statuses.map((health_status, priority) => ({
    priority,
    lb_endpoints: [
      {
        ...(priority < statuses.length - 1
          ? named(name, "127.0.0.1", 1).endpoints[0].lb_endpoints[0]
          : lb_endpoints[0]),
        health_status,
      },
    ],
  }));
  return { name, load_assignment: { cluster_name: name, endpoints } };
}

const sentTo = (path, to) => ({ path, headers: to ? { "x-envoy-original-dst-host": to } : {} });
const config = (name, verdict, clusterFields) => ({ name: `clusters: ${name}`, verdict, clusters: [clusterFields] });

export default [
  {
    name: "clusters: DNS",
    upstreams: { backend: "http1", six: { family: "ipv6" } },
    routes: routesTo(Object.keys(DNS_REQUESTS), { auto_host_rewrite: true }),
    clusters: ({ backend: { port }, six }) => [
      byName("strict", "four.test", port, STRICT),
      byName("logical", "four.test", port, LOGICAL),
      byName("typed", "both.test", port, typedDns({ dns_lookup_family: "V4_PREFERRED" })),
      byName("single", "four.test", port, typedDns({ all_addresses_in_single_endpoint: true })),
      byName("renamed", "four.test", port, STRICT, { hostname: "other.test" }),
      byName("literal", "127.0.0.1", port, { ...STRICT, dns_lookup_family: "V4_ONLY" }),
      byName("localhost", "localhost", port, { ...LOGICAL, dns_lookup_family: "V4_ONLY" }),
      byName("auto", "both.test", six.port, STRICT),
      byName("unknown", "unknown.test", port, STRICT),
      byName("nosix", "four.test", port, { ...LOGICAL, dns_lookup_family: "V6_ONLY" }),
    ],
    requests: DNS_REQUESTS,
  },
  {
    name: "clusters: aggregate",
    upstreams: { a: "http1", b: "http1" },
    routes: routesTo(Object.keys(AGGREGATE_REQUESTS)),
    clusters: ({ a }) => [
      { name: "empty" },
      withHealth("down", a.port, "UNHEALTHY"),
      withHealth("weak", a.port, "DEGRADED"),
      withHealth("layered", a.port, "UNHEALTHY", "HEALTHY"),
      aggregate("first", ["a", "b"]),
      aggregate("failover", ["down", "b"]),
      aggregate("gaps", ["missing", "empty", "b"]),
      aggregate("levels", ["layered", "b"]),
      aggregate("nested", ["first", "b"]),
      aggregate("degraded", ["weak", "b"]),
      aggregate("panic", ["down"]),
      aggregate("nothing", ["missing", "empty"]),
    ],
    requests: AGGREGATE_REQUESTS,
  },
  {
    name: "clusters: original destination",
    routes: routesTo(["header", "port", "kernel"]),
    clusters: ({ backend }) => [
      originalDestination("header", { use_http_header: true }),
      originalDestination("port", { use_http_header: true, upstream_port_override: backend.port }),
      originalDestination("kernel"),
    ],
    requests: {
      "by header": { ...sentTo("/port", "127.0.0.1:1"), expect: { response: { status: 200 } } },
      "closed port": { ...sentTo("/header", "127.0.0.1:1"), expect: { response: { status: 503 } } },
      "no header": { ...sentTo("/header"), expect: { response: { status: 503 } } },
      "a name": { ...sentTo("/port", "localhost:1"), expect: { response: { status: 503 } } },
      "no port": { ...sentTo("/port", "127.0.0.1"), expect: { response: { status: 503 } } },
      kernel: {
        run: async ({ address }) => {
          const { status, body } = await send(address.port, { path: "/kernel" });
          return { status, body };
        },
        expect: { result: { status: 503, body: "no healthy upstream" } },
        differs: {
          id: "kernel-original-destination",
          nuncio: {
            "result.body":
              "no healthy upstream: Nuncio cannot read a connection's original destination from the kernel",
          },
        },
      },
    },
  },
  config("logical DNS with two endpoints", "reject", { ...cluster("c", [1, 2]), ...LOGICAL }),
  config(
    "a failure rate whose limit is below its base",
    "reject",
    byName("c", "four.test", 1, { ...STRICT, dns_failure_refresh_rate: { base_interval: "2s", max_interval: "1s" } }),
  ),
  config("original destination with round robin", "reject", { name: "c", type: "ORIGINAL_DST" }),
  config("original destination with endpoints", "reject", originalDestination("c", {}, cluster("c", [1]))),
  config("aggregate with round robin", "reject", aggregate("c", ["backend"], { lb_policy: "ROUND_ROBIN" })),
  config("a static cluster that provides no balancer", "reject", cluster("c", [1], { lb_policy: "CLUSTER_PROVIDED" })),
] satisfies Cases;
