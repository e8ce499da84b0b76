import { route, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { ask, clusterOf, distinct, host, hostsOf, policy } from "./affinity-pieces.ts";

const OPTIONS = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";
const options = (fields) => ({
  typed_extension_protocol_options: {
    [OPTIONS]: typed(OPTIONS, { explicit_http_config: { http_protocol_options: {} }, ...fields }),
  },
});
const by = (header_name) => ({ hash_policy: [{ header: { header_name } }] });
const hosts = (...numbers) => [{ lb_endpoints: numbers.map((number) => host(number)) }];
const at = (prefix, action) => ({ match: { prefix }, route: action });
const weighted_clusters = {
  use_hash_policy: true,
  clusters: [
    { name: "first", weight: 3 },
    { name: "second", weight: 4 },
  ],
};
const spread = (path, used) => ({
  async run({ address }) {
    const headersOf = (n) => ({ route: `r${n}`, options: `o${n}`, balancer: `b${n}` });
    const answered = await hostsOf(address, 40, (n) => ({ path, headers: headersOf(n) }));
    return { answered, used: distinct(answered) };
  },
  expect: { result: { used } },
});
const EXPIRED = "upstream max stream duration reached";

export default [
  {
    name: "hash policies outside the balancer",
    clusters: [
      clusterOf("options", { lb_policy: "MAGLEV", ...options(by("options")) }, hosts(0, 1)),
      clusterOf(
        "balancer",
        {
          load_balancing_policy: policy("maglev.v3.Maglev", { consistent_hashing_lb_config: by("balancer") }),
          ...options(by("options")),
        },
        hosts(0, 1),
      ),
      clusterOf("first", {}, hosts(2)),
      clusterOf("second", {}, hosts(3)),
    ],
    routes: [
      at("/options", { cluster: "options", ...by("route") }),
      at("/balancer", { cluster: "balancer", ...by("route") }),
      at("/weighted", { weighted_clusters, ...by("route") }),
      at("/cookie", { weighted_clusters, hash_policy: [{ cookie: { name: "c", ttl: "60s" } }] }),
    ],
    requests: {
      "the protocol options' replaces the route's": spread("/options", "01"),
      "the balancer's replaces both": spread("/balancer", "01"),
      "the route's picks a weighted cluster": spread("/weighted", "23"),
      "picking a weighted cluster makes no cookie": {
        run: async ({ address }) => (await ask(address, { agent: false, path: "/cookie" })).cookies ?? [],
        expect: { result: [] },
      },
    },
  },
  {
    name: "a cluster's max_stream_duration",
    upstreams: { backend: { cluster: options({ common_http_protocol_options: { max_stream_duration: "0.5s" } }) } },
    routes: [
      at("/retry", { cluster: "backend", timeout: "0s", retry_policy: { retry_on: "reset" } }),
      route("backend"),
    ],
    requests: {
      "a prompt answer": { expect: { response: { status: 200 } } },
      "no answer": { reply: { hang: true }, expect: { response: { status: 504, body: EXPIRED } } },
      "an unfinished request": {
        raw: "POST / HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\n\r\na",
        expect: { responses: [{ status: 408, body: EXPIRED }] },
      },
      "an unfinished response": { reply: { hang: "body", body: ["a"] }, expect: { response: { status: 200 } } },
      "a retry": { path: "/retry", reply: [{ hang: true }, {}], expect: { response: { status: 200 } } },
    },
  },
] satisfies Cases;
