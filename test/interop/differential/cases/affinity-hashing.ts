import { expect } from "vitest";
import { typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { ask, clusterOf, distinct, host, hostsOf, hostsUnderLoad, labelled, policy } from "./affinity-pieces.ts";

const KEYS = 200;
const BY_KEY = { header: { header_name: "X-Key" } };
const BY_QUERY = { query_parameter: { name: "q" } };
const weight = (load_balancing_weight) => ({ load_balancing_weight });
const down = { health_status: "UNHEALTHY" };
const flat = (...lb_endpoints) => [{ lb_endpoints }];
const even = flat(host(0), host(1), host(2), host(3));
const uneven = flat(host(2, weight(7)), host(0), host(3, weight(3)), host(1, weight(5)));
const zones = [
  { locality: { zone: "z" }, ...weight(3), lb_endpoints: [host(0), host(1, weight(2))] },
  { locality: { zone: "a" }, ...weight(4), lb_endpoints: [host(2), host(3, down)] },
  { locality: { zone: "m" }, ...weight(2), lb_endpoints: [host(4, down)] },
  { locality: { zone: "n" }, lb_endpoints: [host(5)] },
];
const named = flat(...[0, 1, 2].map((n) => host(n, {}, { hostname: `host-${n}.example` })));
const keyed = flat(
  ...[2, 1, 3, 2].map((w, n) => host(n, { ...weight(w), metadata: labelled({ hash_key: `é-${n}` }) })),
);
const tiers = [
  { lb_endpoints: [host(0), host(1, down), host(2, down), host(3, { health_status: "DEGRADED" })] },
  { priority: 1, lb_endpoints: [host(4), host(5)] },
];
const hashing = (consistent_hashing_lb_config) => ({ common_lb_config: { consistent_hashing_lb_config } });
const byHostname = hashing({ use_hostname_for_hashing: true });
const ring = (ring_hash_lb_config) => ({ lb_policy: "RING_HASH", ring_hash_lb_config });
const typedRing = (fields) => ({ load_balancing_policy: policy("ring_hash.v3.RingHash", fields) });
const typedMaglev = (fields) => ({ load_balancing_policy: policy("maglev.v3.Maglev", fields) });

/** Each has a cluster's fields, its endpoints, and the hosts that must get keys. */
const tables = {
  ...Object.fromEntries(
    ["RING_HASH", "MAGLEV"].flatMap((lb_policy) =>
      Object.entries({
        even: [{}, even, "0123"],
        removed: [{}, flat(host(0), host(1), host(3)), "013"],
        uneven: [{}, uneven, "0123"],
        localities: [{ common_lb_config: { locality_weighted_lb_config: {} } }, zones, "012"],
        hostnames: [{ ...byHostname, type: "STRICT_DNS", dns_lookup_family: "V4_ONLY" }, named, "012"],
        hash_key: [{}, keyed, "0123"],
        priorities: [{}, tiers, "045"],
        panic: [{}, flat(host(0), host(1, down), host(2, down)), "012"],
      }).map(([name, [fields, ...rest]]) => [`${lb_policy}-${name}`, [{ lb_policy, ...fields }, ...rest]]),
    ),
  ),
  murmur: [ring({ hash_function: "MURMUR_HASH_2" }), keyed, "0123"],
  "capped-ring": [ring({ minimum_ring_size: 50, maximum_ring_size: 61 }), uneven],
  "small-table": [{ lb_policy: "MAGLEV", maglev_lb_config: { table_size: 13 } }, uneven],
  "typed-ring": [typedRing({ minimum_ring_size: 20, maximum_ring_size: 23, locality_weighted_lb_config: {} }), zones],
  "typed-murmur": [typedRing({ hash_function: "MURMUR_HASH_2", use_hostname_for_hashing: true }), named, "012"],
  "typed-maglev": [typedMaglev({ table_size: 251, locality_weighted_lb_config: {} }), zones, "012"],
  "own-policy": [typedMaglev({ consistent_hashing_lb_config: { hash_policy: [BY_QUERY] } }), even, "0123"],
};

const policies = {
  regex: [{ header: { header_name: "x-key", regex_rewrite: { pattern: { regex: "k(e)y" }, substitution: "\\1" } } }],
  repeated: [{ header: { header_name: "x-many" } }],
  path: [{ header: { header_name: ":path" } }],
  cookie: [{ cookie: { name: "c" } }],
  query: [BY_QUERY],
  source: [{ connection_properties: { source_ip: true } }],
  combined: [BY_KEY, { header: { header_name: "absent" } }, BY_QUERY, BY_KEY],
  terminal: [{ ...BY_QUERY, query_parameter: { name: "odd" }, terminal: true }, BY_KEY],
  "terminal-absent": [BY_KEY, { header: { header_name: "absent" }, terminal: true }, BY_QUERY],
};

const to = (name, cluster, action, fields) => ({
  match: { path_separated_prefix: `/${name}` },
  route: { cluster, hash_policy: [BY_KEY], ...action },
  ...fields,
});
const request = (name, n, headers) => ({
  path: `/${name}?q=%41${n}&q=other${n % 2 ? `&odd=${n}` : ""}`,
  headers: {
    "x-key": `key-${n}-é`,
    "x-many": [`z${n}`, "a"],
    cookie: `b=1; c="${n}"`,
    "x-forwarded-for": `10.1.2.${n}`,
    ...headers,
  },
});
const spread = (name, used, count = KEYS, headers = {}) => ({
  async run({ address }) {
    const hosts = await hostsOf(address, count, (n) => request(name, n, headers));
    return { hosts, used: distinct(hosts) };
  },
  expect: { result: { used: used ?? expect.stringMatching(/^\d{2,}$/) } },
});
const retry_policy = {
  retry_on: "5xx",
  num_retries: 2,
  retry_back_off: { base_interval: "0.001s" },
  host_selection_retry_max_attempts: 3,
};
const previousHosts = {
  name: "p",
  typed_config: typed("envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate"),
};
const previousPriorities = {
  name: "p",
  typed_config: typed("envoy.extensions.retry.priority.previous_priorities.v3.PreviousPrioritiesConfig", {
    update_frequency: 1,
  }),
};
const cookie = (fields) => ({ hash_policy: [{ cookie: { name: "c", ...fields } }] });
const issued = (name, cookies, headers = {}) => ({
  async run({ address }) {
    const first = await ask(address, { agent: false, path: `/${name}`, headers });
    const sent = first.cookies?.[0].split(";")[0];
    const again = sent && (await ask(address, { agent: false, path: `/${name}`, headers: { cookie: sent } }));
    return {
      cookies: first.cookies?.map((line) => line.replace(/"[0-9a-f]{16}"/, "VALUE")) ?? [],
      sticks: again && again.host === first.host && again.cookies === undefined,
    };
  },
  expect: { result: { cookies } },
});
const bounded = (name) => ({
  async run({ address }) {
    const hosts = await hostsUnderLoad(address, 24, request(name, 1));
    return { hosts, spills: distinct(hosts).length > 1 };
  },
  expect: { result: { spills: true } },
});
const rejected = (name, fields, nuncio) => ({
  name,
  verdict: "reject",
  clusters: [clusterOf("c", fields, even)],
  reason: { nuncio },
});

export default [
  {
    name: "the same host for the same key",
    virtualHost: { include_request_attempt_count: true },
    clusters: [
      ...Object.entries(tables).map(([name, [fields, endpoints]]) => clusterOf(name, fields, endpoints)),
      clusterOf("bounded-ring", { lb_policy: "RING_HASH", ...hashing({ hash_balance_factor: 120 }) }, uneven),
      clusterOf("bounded-maglev", typedMaglev({ consistent_hashing_lb_config: { hash_balance_factor: 100 } }), even),
      clusterOf("own-cookie", typedRing({ consistent_hashing_lb_config: cookie({ ttl: "5s" }) }), even),
      clusterOf("empty", { lb_policy: "MAGLEV" }, []),
    ],
    routes: [
      ...[...Object.keys(tables), "bounded-ring", "bounded-maglev", "own-cookie"].map((name) => to(name, name)),
      ...Object.entries(policies).map(([name, hash_policy]) => to(name, "MAGLEV-hash_key", { hash_policy })),
      to("edited", "MAGLEV-even", {}, { request_headers_to_add: [{ header: { key: "x-key", value: "added" } }] }),
      to("rewritten", "MAGLEV-even", { hash_policy: policies.path, prefix_rewrite: "/new" }),
      to("retry-ring", "RING_HASH-even", { retry_policy: { ...retry_policy, retry_host_predicate: [previousHosts] } }),
      to("retry-maglev", "MAGLEV-even", { retry_policy: { ...retry_policy, retry_host_predicate: [previousHosts] } }),
      to("retry-priority", "MAGLEV-priorities", {
        retry_policy: { ...retry_policy, retry_priority: previousPriorities },
      }),
      to("session", "MAGLEV-even", { ...cookie({ ttl: "0s" }), retry_policy }),
      to(
        "full",
        "RING_HASH-even",
        cookie({ ttl: "60.5s", path: "/p", attributes: [{ name: "SameSite", value: "Lax" }, { name: "Secure" }] }),
      ),
      to("passive", "MAGLEV-even", cookie({})),
      to("unhashed", "backend", cookie({ ttl: "1s" })),
      to("empty", "empty", cookie({ ttl: "1s" })),
    ],
    requests: {
      ...Object.fromEntries(Object.entries(tables).map(([name, [, , used]]) => [name, spread(name, used)])),
      ...Object.fromEntries(Object.keys(policies).map((name) => [`policy: ${name}`, spread(name, "0123", 40)])),
      "a header that the route edits": spread("edited", "0123", 40),
      "a path that the route rewrites": spread("rewritten", "0123", 40),
      ...Object.fromEntries(
        ["retry-ring", "retry-maglev", "retry-priority"].map((name) => [
          name,
          spread(name, undefined, 40, { "x-fail": name === "retry-priority" ? "2" : "3" }),
        ]),
      ),
      "a bounded ring": bounded("bounded-ring"),
      "a bounded table": bounded("bounded-maglev"),
      "a session cookie": issued("session", ["c=VALUE; HttpOnly"]),
      "a cookie in place of an empty one": issued("session", ["c=VALUE; HttpOnly"], { cookie: "c=" }),
      "a cookie after a retry": {
        ...issued("session", ["c=VALUE; HttpOnly", "c=VALUE; HttpOnly"], { "x-fail": "2" }),
        differs: { id: "affinity-cookie-once", nuncio: { "result.cookies": ["c=VALUE; HttpOnly"] } },
      },
      "a cookie with attributes": issued("full", ["c=VALUE; Max-Age=60; Path=/p; SameSite=Lax; Secure; HttpOnly"]),
      "a cookie of the cluster's policy": issued("own-cookie", ["c=VALUE; Max-Age=5; HttpOnly"]),
      "no cookie without a ttl": issued("passive", []),
      "no cookie from a cluster that does not hash": issued("unhashed", []),
      "no cookie without a host": issued("empty", []),
    },
  },
  rejected("a table size that is not prime", typedMaglev({ table_size: 15 }), "must be a prime"),
  rejected("ring sizes out of order", ring({ minimum_ring_size: 9, maximum_ring_size: 8 }), "must be at most"),
  rejected("hostnames of a static cluster", { lb_policy: "MAGLEV", ...byHostname }, "STRICT_DNS"),
  {
    name: "a cookie path with a line break",
    verdict: "accept",
    routes: [to("p", "backend", cookie({ ttl: "1s", path: "a\nb" }))],
    differs: "affinity-cookie-line-break",
  },
] satisfies Cases;
