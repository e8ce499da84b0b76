import type { Cases } from "../scenario.ts";
import { clusterOf, distinct, host, hostsOf, labelled, policy } from "./affinity-pieces.ts";

const LABELS = [
  { v: 1, stage: "prod" },
  { v: 1, stage: "test" },
  { v: 2, stage: "prod", tags: ["a", "b"] },
  { v: "1", tags: ["b"], owner: { x: 1, y: 2 } },
  {},
];
const hosts = LABELS.map((labels, n) => host(n, { metadata: labelled(labels) }));
const flat = [{ lb_endpoints: hosts }];
const zones = [
  { locality: { zone: "a" }, load_balancing_weight: 10, lb_endpoints: [hosts[0], hosts[3], hosts[4]] },
  { locality: { zone: "b" }, load_balancing_weight: 3, lb_endpoints: [hosts[1]] },
  { locality: { zone: "c" }, load_balancing_weight: 5, lb_endpoints: [hosts[2]] },
];
const subset_selectors = [["v"], ["v", "stage"], ["tags"], ["owner"]].map((keys) => ({ keys }));
const legacy = (fields) => ({ lb_subset_config: { subset_selectors, ...fields } });
const typedSubset = (fields, subset_lb_policy = policy("round_robin.v3.RoundRobin")) => ({
  load_balancing_policy: policy("subset.v3.Subset", { subset_selectors, subset_lb_policy, ...fields }),
});
const byDefault = (default_subset) => ({ fallback_policy: "DEFAULT_SUBSET", default_subset });
const byLocality = policy("maglev.v3.Maglev", { table_size: 251, locality_weighted_lb_config: {} });

/** Each has a cluster's fields, and the hosts that two of the matches reach. */
const clusters = {
  plain: [legacy(), { v1: "01", v3: "-" }],
  any: [legacy({ fallback_policy: "ANY_ENDPOINT" }), { v1prod: "0", none: "01234" }],
  default: [legacy(byDefault({ stage: "prod" })), { v1: "01", v3: "02" }],
  "empty-default": [legacy(byDefault({})), { v1: "01", v3: "01234" }],
  "absent-default": [legacy(byDefault({ stage: "x" })), { v1: "01", v3: "-" }],
  panic: [legacy({ ...byDefault({ stage: "x" }), panic_mode_any: true }), { v1: "01", v3: "01234" }],
  "panic-alone": [legacy({ panic_mode_any: true }), { v1: "01", v3: "-" }],
  lists: [legacy({ ...byDefault({ tags: "a" }), list_as_any: true }), { tag: "23", v3: "2" }],
  selectors: [
    legacy({
      ...byDefault({ stage: "test" }),
      subset_selectors: [
        { keys: ["v"], fallback_policy: "ANY_ENDPOINT" },
        { keys: ["v", "stage"], fallback_policy: "KEYS_SUBSET", fallback_keys_subset: ["v"] },
        { keys: ["tags"], fallback_policy: "NO_FALLBACK" },
      ],
    }),
    { v2test: "2", tag: "-" },
  ],
  single: [legacy({ subset_selectors: [{ keys: ["v"], single_host_per_subset: true }] }), { v1: "0", v3: "-" }],
  "no-selectors": [legacy({ subset_selectors: [] }), { v1: "01234", v3: "01234" }],
  "fallback-list": [legacy({ metadata_fallback_policy: "FALLBACK_LIST" }), { v1: "01", listed: "2" }],
  redundant: [typedSubset({ allow_redundant_keys: true }), { v1: "01", extra: "0" }],
};
const hashed = {
  ring: [{ ...legacy(), lb_policy: "RING_HASH" }, flat],
  unaware: [typedSubset({}, byLocality), zones],
  aware: [typedSubset({ locality_weight_aware: true }, byLocality), zones],
  scaled: [typedSubset({ locality_weight_aware: true, scale_locality_weight: true }, byLocality), zones],
};
const matches = {
  none: undefined,
  v1: { v: 1 },
  text: { v: "1" },
  v3: { v: 3 },
  v1prod: { stage: "prod", v: 1 },
  v2test: { stage: "test", v: 2 },
  extra: { stage: "prod", v: 1, other: true },
  tag: { tags: "b" },
  tags: { tags: ["a", "b"] },
  owner: { owner: { y: 2, x: 1 } },
  listed: { v: 3, fallback_list: [{ stage: "x" }, { v: 2 }] },
};
const to = (path, route) => ({ match: { path }, route });
const reached = async (address, path) => distinct(await hostsOf(address, 5, () => ({ path })));

export default [
  {
    name: "subsets",
    clusters: [
      ...Object.entries(clusters).map(([name, [fields]]) => clusterOf(name, fields, flat)),
      ...Object.entries(hashed).map(([name, [fields, endpoints]]) => clusterOf(name, fields, endpoints)),
    ],
    routes: [
      ...Object.keys(clusters).flatMap((cluster) =>
        Object.entries(matches).map(([name, labels]) =>
          to(`/${cluster}/${name}`, { cluster, metadata_match: labels && labelled(labels) }),
        ),
      ),
      ...Object.keys(hashed).map((cluster) =>
        to(`/${cluster}`, {
          cluster,
          metadata_match: labelled({ v: 1 }),
          hash_policy: [{ query_parameter: { name: "q" } }],
        }),
      ),
      to("/weighted", {
        metadata_match: labelled({ v: 2, stage: "test" }),
        weighted_clusters: { clusters: [{ name: "plain", weight: 1, metadata_match: labelled({ v: 1 }) }] },
      }),
    ],
    requests: {
      ...Object.fromEntries(
        Object.entries(clusters).map(([cluster, [, result]]) => [
          cluster,
          {
            async run({ address }) {
              const seen = {};
              for (const name of Object.keys(matches)) seen[name] = await reached(address, `/${cluster}/${name}`);
              return seen;
            },
            expect: { result },
          },
        ]),
      ),
      ...Object.fromEntries(
        Object.keys(hashed).map((cluster) => [
          `hashed: ${cluster}`,
          {
            async run({ address }) {
              const hosts = await hostsOf(address, 100, (n) => ({ path: `/${cluster}?q=${n}` }));
              return { hosts, used: distinct(hosts) };
            },
            expect: { result: { used: "01" } },
          },
        ]),
      ),
      "a weighted cluster's labels over the route's": {
        run: ({ address }) => reached(address, "/weighted"),
        expect: { result: "1" },
      },
    },
  },
  {
    name: "a mirror to subsets",
    upstreams: { backend: "http1", labelled: "http1", other: "http1" },
    clusters: (upstreams) => [
      clusterOf("shadow", legacy(byDefault({ v: 2 })), [
        {
          lb_endpoints: ["labelled", "other"].map((name, n) => ({
            endpoint: { address: upstreams[name].address },
            metadata: labelled({ v: n + 1 }),
          })),
        },
      ]),
    ],
    routes: [
      to("/", {
        cluster: "backend",
        metadata_match: labelled({ v: 1 }),
        request_mirror_policies: [{ cluster: "shadow" }],
      }),
    ],
    requests: { "takes the route's labels": { awaits: { labelled: 1 }, expect: { upstreams: { other: [] } } } },
  },
  {
    name: "fallback keys that are all of a selector's",
    verdict: "reject",
    clusters: [
      clusterOf(
        "c",
        legacy({ subset_selectors: [{ keys: ["v"], fallback_policy: "KEYS_SUBSET", fallback_keys_subset: ["v"] }] }),
        flat,
      ),
    ],
    reason: { nuncio: "fallback_keys_subset" },
  },
] satisfies Cases;
