import { Agent, createServer, get } from "node:http";
import { text } from "node:stream/consumers";
import {
  BY_LOCALITY,
  balancedCluster,
  dropping,
  FAIL_ON_PANIC,
  group,
  panicAt,
  policies,
  policy,
  zone,
} from "../../../support/balancing.ts";
import { route } from "../../../support/config.ts";
import { reporting } from "../router-cases.ts";
import type { Cases } from "../scenario.ts";

/** Answers with its name and records nothing. A request with `x-hold` gets no end to its response. */
const named = (name) => ({
  cluster: false as const,
  server: () =>
    createServer(({ headers }, response) => {
      response.setHeader("x-host", name);
      if (headers["x-hold"]) response.write(".");
      else response.end();
    }),
});
const upstreams = Object.fromEntries(["a", "b", "c", "d"].map((name) => [name, named(name)]));

const ask = (options) => new Promise((resolve, reject) => get(options, resolve).on("error", reject));

/** How often each host answered, or the proxy with each flag. */
async function tally(address, path, count) {
  const agent = new Agent({ keepAlive: true });
  const counts = {};
  for (let sent = 0; sent < count; sent++) {
    const response = await ask({ ...address, path, agent });
    const body = await text(response);
    const { "x-host": host, "x-outcome": outcome, "x-envoy-drop-overload": dropped } = response.headers;
    const key = host ?? [response.statusCode, body, outcome, dropped].join("|");
    counts[key] = (counts[key] ?? 0) + 1;
  }
  agent.destroy();
  return counts;
}

const exactly = (counts) => (path) => ({
  run: ({ address }) =>
    tally(
      address,
      path,
      Object.values(counts).reduce((sum, count) => sum + count),
    ),
  expect: { result: counts },
});

// No share is under a fifth, so a host is missed less than once in 50 million runs.
const only =
  (...names) =>
  (path) => ({
    run: async ({ address }) => Object.keys(await tally(address, path, 80)).sort(),
    expect: { result: names },
  });

/** Keeps one request open, and counts how many of the next ones go to its host. */
const besideHeld = (count, expected) => (path) => ({
  async run({ address }) {
    const held = await ask({ ...address, path, agent: false, headers: { "x-hold": "1" } });
    const counts = await tally(address, path, count);
    held.on("error", () => {}).destroy();
    return counts[held.headers["x-host"]] ?? 0;
  },
  expect: { result: expected },
});

const NO_HOST = only("503|no healthy upstream|UH no_healthy_upstream|");
const LEAST = { lb_policy: "LEAST_REQUEST" };
const RING = { lb_policy: "RING_HASH" };
const ZONES = [zone("x", 1, "a"), zone("y", 4, "b c"), zone("z", undefined, "d")];
const WEIGHTED = { locality_lb_config: { locality_weighted_lb_config: {} } };
const SLOW = { slow_start_config: { slow_start_window: "600s", aggression: { default_value: 1, runtime_key: "k" } } };

const SPREADS = {
  "round robin": [["a b c"], {}, exactly({ a: 4, b: 4, c: 4 })],
  "weighted round robin": [["a b2 c4"], {}, exactly({ a: 4, b: 8, c: 16 })],
  "typed round robin wins over lb_policy": [
    ["a b4"],
    { lb_policy: "RANDOM", ...policies(policy("round_robin"), policy("random")) },
    exactly({ a: 4, b: 16 }),
  ],
  "random takes no account of weights": [["a b1000000"], { lb_policy: "RANDOM" }, only("a", "b")],
  "typed random": [["a b c!"], policies(policy("random")), only("a", "b")],
  "least request": [["a b c"], LEAST, only("a", "b", "c")],
  "weighted least request, idle": [["a b4"], LEAST, exactly({ a: 4, b: 16 })],
  "least request with many choices": [
    ["a b"],
    { ...LEAST, least_request_lb_config: { choice_count: 40 } },
    besideHeld(20, 0),
  ],
  "least request with a full scan": [
    ["a b c"],
    policies(policy("least_request", { selection_method: "FULL_SCAN" })),
    besideHeld(20, 0),
  ],
  "slow start leaves no host out": [["a b"], { round_robin_lb_config: SLOW }, only("a", "b")],
  "unhealthy and timed-out hosts": [["a b c! d?"], {}, exactly({ a: 4, b: 4 })],
  "draining hosts cause no panic": [["a b- c-"], {}, exactly({ a: 6 })],
  panic: [["a b! c!"], {}, exactly({ a: 4, b: 4, c: 4 })],
  "panic takes draining hosts too": [["a! b-"], {}, exactly({ a: 4, b: 4 })],
  "a higher panic threshold": [["a b!"], panicAt(51), exactly({ a: 4, b: 4 })],
  "a threshold is rounded down": [["a b!"], panicAt(50.9), exactly({ a: 8 })],
  "no panic at a threshold of 0": [["a b! c!"], panicAt(0), exactly({ a: 6 })],
  "no host and no panic": [["a!"], panicAt(0), NO_HOST],
  "failing on panic": [["a b! c!"], { common_lb_config: FAIL_ON_PANIC }, NO_HOST],
  "failing on panic, typed": [["a b! c!"], policies(policy("random", { locality_lb_config: FAIL_ON_PANIC })), NO_HOST],
  "a healthy priority keeps its load": [["a b c d!", "d"], {}, only("a", "b", "c")],
  "a half-healthy priority spills": [["a b!", "c"], {}, only("a", "c")],
  "more overprovisioning stops the spill": [["a b!", "c"], { policy: { overprovisioning_factor: 200 } }, only("a")],
  "weighted priority health": [["a4 b!", "c"], { policy: { weighted_priority_health: true } }, only("a")],
  "total panic": [["a! b!", "c!"], {}, only("a", "b", "c")],
  "degraded hosts come last": [["a~", "b"], {}, only("b")],
  "degraded hosts take the rest": [["a b~"], {}, only("a", "b")],
  "locality weights": [ZONES, BY_LOCALITY, exactly({ a: 4, b: 8, c: 8 })],
  "locality weights, typed": [ZONES, policies(policy("round_robin", WEIGHTED)), exactly({ a: 4, b: 8, c: 8 })],
  "locality weights that no policy reads": [ZONES, {}, exactly({ a: 2, b: 2, c: 2, d: 2 })],
  "no locality has a weight": [
    [zone("x", undefined, "a"), zone("y", undefined, "b")],
    BY_LOCALITY,
    exactly({ a: 4, b: 4 }),
  ],
  "a weight with no locality": [
    [group("a", { load_balancing_weight: 1 }), zone("y", 1, "b")],
    BY_LOCALITY,
    exactly({ b: 8 }),
  ],
  "a locality's weight follows its health": [
    [zone("x", 4, "a b!"), zone("y", 1, "c")],
    { ...BY_LOCALITY, policy: { overprovisioning_factor: 100 } },
    exactly({ a: 8, c: 4 }),
  ],
  "panic takes no account of localities": [
    [zone("x", 8, "a"), zone("y", 1, "b! c!")],
    BY_LOCALITY,
    exactly({ a: 4, b: 4, c: 4 }),
  ],
  "zone-aware settings with no local cluster": [
    ZONES,
    { common_lb_config: { zone_aware_lb_config: { min_cluster_size: 1 } } },
    exactly({ a: 2, b: 2, c: 2, d: 2 }),
  ],
  "ring hash with no key": [["a b!", "c"], RING, only("a", "c")],
  "ring hash leaves degraded hosts out": [["a b~"], RING, only("a")],
  "ring hash does not fail on panic": [["a b! c!"], { ...RING, common_lb_config: FAIL_ON_PANIC }, only("a", "b", "c")],
  "Maglev by locality": [
    [zone("x", 1, "a"), zone("y", undefined, "b")],
    { lb_policy: "MAGLEV", ...BY_LOCALITY },
    only("a"),
  ],
  "dropping some": [["a"], dropping(50), only("503|drop overload|DO drop_overload|true", "a")],
  "dropping none": [["a"], dropping(0), exactly({ a: 8 })],
  "dropping all": [["a"], dropping(100), (path) => ({ path, expect: { response: { status: 503 } } })],
};
const spreads = Object.entries(SPREADS);

const config = (name, verdict, fields, more) => ({
  name,
  verdict,
  upstreams: { backend: { cluster: false as const } },
  clusters: ({ backend }) => [balancedCluster("backend", () => backend.address, ["a"], fields)],
  ...more,
});

export default [
  {
    name: "load balancing",
    upstreams,
    filters: reporting(),
    clusters: (running) =>
      spreads.map(([, [groups, fields]], index) =>
        balancedCluster(`c${index}`, (name) => running[name].address, groups, fields),
      ),
    routes: spreads.map((_, index) => route(`c${index}`, {}, { match: { path: `/${index}` } })),
    requests: Object.fromEntries(spreads.map(([name, [, , check]], index) => [name, check(`/${index}`)])),
  },
  config("an empty policy list", "reject", policies()),
  config("no policy list where lb_policy asks for one", "reject", { lb_policy: "LOAD_BALANCING_POLICY_CONFIG" }),
  config("locality weights beside a policy list", "reject", { ...BY_LOCALITY, ...policies(policy("random")) }),
  config("a panic threshold beside a policy list", "accept", { ...panicAt(10), ...policies(policy("random")) }),
  config("one choice", "reject", { ...LEAST, least_request_lb_config: { choice_count: 1 } }),
  config("one choice, typed", "accept", policies(policy("least_request", { choice_count: 1 })), {
    differs: "typed-policy-rules",
  }),
  config("another policy's settings", "accept", { lb_policy: "RANDOM", least_request_lb_config: { choice_count: 3 } }),
  config("a static cluster that is to provide its balancer", "reject", { lb_policy: "CLUSTER_PROVIDED" }),
  config("the same, typed", "reject", policies(policy("cluster_provided"))),
  config("two drop categories", "reject", dropping(1, 2)),
  config(
    "round robin within wrr_locality",
    "reject",
    policies(policy("wrr_locality", { endpoint_picking_policy: { policies: [policy("round_robin")] } })),
    { differs: "wrr-locality-children" },
  ),
] satisfies Cases;
