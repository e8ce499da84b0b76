import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { route, typed } from "../../../support/config.ts";
import { at, outcome, reporting, retrying } from "../router-cases.ts";
import type { Cases } from "../scenario.ts";

const extension = (type, fields) => ({ name: "x", typed_config: typed(`envoy.extensions.retry.${type}`, fields) });
const labelled = (labels) => ({ filter_metadata: { "envoy.lb": labels } });
const priorities = (update_frequency) =>
  extension("priority.previous_priorities.v3.PreviousPrioritiesConfig", { update_frequency });
const endpoint = ({ address }, fields, more) => ({ endpoint: { address, ...fields }, ...more });
const clusterOf = (name, ...levels) => ({
  name,
  load_assignment: {
    cluster_name: name,
    endpoints: levels.map((lb_endpoints, priority) => ({ priority, lb_endpoints })),
  },
});
const seen = (counts) => ({
  upstreams: Object.fromEntries(Object.entries(counts).map(([name, count]) => [name, Array(count).fill({})])),
});
const failing = (path, counts) => ({ path, reply: { status: 500 }, expect: seen(counts) });
// The first attempt goes to priority 0, and each retry to priority 1, where only the predicate keeps it from "c".
const omitting = (path, predicate) =>
  retrying(
    path,
    {
      retry_on: "5xx",
      retry_priority: priorities(1),
      retry_host_predicate: [predicate],
      host_selection_retry_max_attempts: 3,
    },
    { cluster: "labelled" },
  );

/** Opens a tunnel, outwaits the route's timeout, and gives the status line and the echo. */
async function echoLater({ address }) {
  const signal = AbortSignal.timeout(5000);
  const socket = connect(address).setEncoding("latin1");
  socket.write("CONNECT example.test:443 HTTP/1.1\r\nhost: example.test:443\r\n\r\n");
  const [head] = await once(socket, "data", { signal });
  await sleep(400);
  socket.write("ping");
  const [echo] = await once(socket, "data", { signal });
  socket.destroy();
  return {
    head: head
      .split("\r\n")
      .filter((line) => !/^(date|server):/.test(line))
      .sort(),
    echo,
  };
}

export default [
  {
    name: "where attempts go",
    upstreams: { a: "http1", b: "http1", c: "http1" },
    filters: reporting(),
    routeTable: { validate_clusters: false },
    clusters: ({ a, b, c }) => [
      clusterOf("tiers", [endpoint(a)], [endpoint(b)], [endpoint(c)]),
      clusterOf("uneven", [endpoint(a, {}, { load_balancing_weight: 3 }), endpoint(b)]),
      clusterOf(
        "labelled",
        [endpoint(a)],
        [endpoint(b), endpoint(c, {}, { metadata: labelled({ canary: true, v: 2 }) })],
      ),
      clusterOf("named", [endpoint(a, { hostname: "a.example" })]),
      clusterOf("empty"),
    ],
    routes: [
      retrying("/same", { retry_on: "5xx", num_retries: 2 }, { cluster: "tiers" }),
      retrying("/each", { retry_on: "5xx", num_retries: 4, retry_priority: priorities(1) }, { cluster: "tiers" }),
      retrying("/pairs", { retry_on: "5xx", num_retries: 4, retry_priority: priorities(2) }, { cluster: "tiers" }),
      retrying(
        "/previous",
        {
          retry_on: "5xx",
          retry_host_predicate: [extension("host.previous_hosts.v3.PreviousHostsPredicate")],
          host_selection_retry_max_attempts: 5,
        },
        { cluster: "uneven" },
      ),
      omitting("/canary", extension("host.omit_canary_hosts.v3.OmitCanaryHostsPredicate")),
      omitting(
        "/label",
        extension("host.omit_host_metadata.v3.OmitHostMetadataConfig", { metadata_match: labelled({ v: 2 }) }),
      ),
      at("/auto", { cluster: "named", auto_host_rewrite: true }),
      at("/auto-forwarded", { cluster: "named", auto_host_rewrite: true, append_x_forwarded_host: true }),
      at("/auto-nameless", { cluster: "a", auto_host_rewrite: true }),
      at("/empty", { cluster: "empty" }),
      at("/503", { cluster: "missing" }),
      at("/404", { cluster: "missing", cluster_not_found_response_code: "NOT_FOUND" }),
      at("/500", { cluster: "missing", cluster_not_found_response_code: "INTERNAL_SERVER_ERROR" }),
    ],
    requests: {
      "one priority by default": failing("/same", { a: 3, b: 0, c: 0 }),
      "each priority in turn, then again": failing("/each", { a: 2, b: 2, c: 1 }),
      "each priority twice": failing("/pairs", { a: 2, b: 2, c: 1 }),
      "not the previous host": failing("/previous", { a: 1, b: 1 }),
      "not the previous host, later in the rotation": failing("/previous", { a: 1, b: 1 }),
      "not a canary": failing("/canary", { a: 1, b: 1, c: 0 }),
      "not a canary, when it is next": failing("/canary", { a: 1, b: 1, c: 0 }),
      "not a labelled host": failing("/label", { a: 1, b: 1, c: 0 }),
      auto_host_rewrite: { path: "/auto", expect: { upstreams: { a: [{ headers: { host: "a.example" } }] } } },
      "auto_host_rewrite with x-forwarded-host": { path: "/auto-forwarded", expect: outcome(200, 1, "a") },
      "auto_host_rewrite with no hostname": { path: "/auto-nameless", expect: outcome(200, 1, "a") },
      "a cluster with no host": { path: "/empty", expect: outcome(503, 0, "a") },
      ...Object.fromEntries(
        [503, 404, 500].map((status) => [
          `no cluster, ${status}`,
          { path: `/${status}`, expect: outcome(status, 0, "a") },
        ]),
      ),
    },
  },
  {
    name: "a terminated CONNECT",
    upstreams: { echo: "tcp" },
    manager: { upgrade_configs: [{ upgrade_type: "CONNECT" }] },
    routes: [
      route(
        "echo",
        { timeout: "0.2s", upgrade_configs: [{ upgrade_type: "CONNECT", connect_config: {} }] },
        { match: { connect_matcher: {} } },
      ),
    ],
    requests: { "outlives the route's timeout": { run: echoLater, expect: { result: { echo: "ping" } } } },
  },
] satisfies Cases;
