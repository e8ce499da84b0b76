import { describe, expect, test } from "vitest";
import { RequestHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { StreamInfo } from "../../src/http/stream-info.ts";
import { parseBalancing } from "../../src/resources/balancing.ts";
import { parseAssignment } from "../../src/resources/endpoints.ts";
import { parseHashPolicy } from "../../src/resources/hash-policy.ts";
import { RequestPick } from "../../src/router/pick-context.ts";
import { FieldPath } from "../../src/schema/field-path.ts";
import { hashKeyOf } from "../../src/upstream/balancing/hashed-hosts.ts";
import { createBalancer } from "../../src/upstream/load-balancer.ts";
import { loopback, seededRandom } from "../support/proxy.ts";

const BY_KEY = { header: { header_name: "x-key" } };
const BY_QUERY = { query_parameter: { name: "q" } };
const root = () => FieldPath.root({ resource: { type: "Cluster", name: "c" } });
const endpoint = (n, labels, load_balancing_weight = 1) => ({
  endpoint: { address: loopback(n + 1) },
  load_balancing_weight,
  metadata: { filter_metadata: new Map([["envoy.lb", labels]]) },
});
const KEYED = [2, 1, 3, 2].map((weight, n) => endpoint(n, { hash_key: `é-${n}` }, weight));

async function balance(cluster, lb_endpoints = KEYED, policies = [BY_KEY]) {
  const at = root();
  const config = parseBalancing(cluster, at);
  const hashPolicy = parseHashPolicy(policies, at);
  const assignment = parseAssignment({ endpoints: [{ lb_endpoints }] }, at);
  await Promise.all(at.pending);
  const hosts = assignment.endpoints.map((e) => ({
    address: e.address,
    endpoint: e,
    health: "HEALTHY",
    activeRequests: 0,
  }));
  const balancer = createBalancer(hosts, assignment, config, { random: seededRandom(1) });
  const request = (n, labels) => {
    const headers = new HeaderMap(["x-key", `key-${n}-é`, "x-many", `z${n}`, "x-many", "a", "cookie", `b=1; c="${n}"`]);
    const head = new RequestHead("GET", "http", "h", `/?q=%41${n}&q=other${n % 2 ? `&odd=${n}` : ""}`, headers);
    const remote = { kind: "ip", host: `10.1.2.${n}`, port: 1 };
    return new RequestPick(
      head,
      new StreamInfo(head, "HTTP/1.1", { id: 1, remote, local: remote }, 0),
      hashPolicy,
      labels,
    );
  };
  const pick = (context) => hosts.indexOf(balancer.pick(context));
  return {
    hosts,
    request,
    pick,
    picks: (count, labels) => Array.from({ length: count }, (_, n) => pick(request(n, labels))),
  };
}

// Envoy 1.40 gave these answers, a host's number for each request, in the affinity cases of the differential suite.
describe("picks the hosts that Envoy picks", () => {
  test.each([
    ["a ring", { lb_policy: "RING_HASH" }, "103100202322300200302011313112"],
    ["a Maglev table", { lb_policy: "MAGLEV" }, "303220022100313300003303330100"],
    [
      "murmur",
      { lb_policy: "RING_HASH", ring_hash_lb_config: { hash_function: "MURMUR_HASH_2" } },
      "002012130002322122322131220013",
    ],
  ])("with %s", async (_, cluster, hosts) => {
    expect((await balance(cluster)).picks(30).join("")).toBe(hosts);
  });

  test.each([
    ["a repeated header", [{ header: { header_name: "x-many" } }], "21023323223330123203"],
    ["a cookie", [{ cookie: { name: "c" } }], "23213202233222223221"],
    ["a query parameter", [BY_QUERY], "22320313210313020202"],
    ["the client's address", [{ connection_properties: { source_ip: true } }], "20232301320020011112"],
    ["several policies", [BY_KEY, BY_QUERY, BY_KEY], "23021212302010200123"],
    ["a terminal policy", [{ query_parameter: { name: "odd" }, terminal: true }, BY_KEY], "33312202230232320201"],
  ])("by %s", async (_, policies, hosts) => {
    expect((await balance({ lb_policy: "MAGLEV" }, KEYED, policies)).picks(20).join("")).toBe(hosts);
  });
});

test("a host with no hash_key is placed by its address", async () => {
  const { hosts } = await balance({}, [endpoint(79, {})]);
  expect(hashKeyOf(hosts[0], false)).toBe("127.0.0.1:80");
});

test("a bounded hash passes requests on from a busy host, and returns to it", async () => {
  const common_lb_config = { consistent_hashing_lb_config: { hash_balance_factor: 125 } };
  const { hosts, request, pick } = await balance({ lb_policy: "RING_HASH", common_lb_config });
  const home = pick(request(0));
  hosts[home].activeRequests = 10;
  expect(pick(request(0))).not.toBe(home);
  for (const host of hosts) host.activeRequests = 100 * host.endpoint.weight;
  expect(pick(request(0))).toBe(home);
});

test("a missing cookie is made once, and leads back to its host", async () => {
  const cookie = { name: "new", ttl: { seconds: 60, nanos: 0 }, path: "/" };
  const { request } = await balance({}, KEYED, [{ cookie }]);
  const [first, second, response] = [request(0), request(1), new HeaderMap()];
  const hash = first.hash();
  first.hash();
  first.addCookiesTo(response);
  expect(response.get("set-cookie")).toMatch(/^new="[0-9a-f]{16}"; Max-Age=60; Path=\/; HttpOnly$/);
  second.head.headers.append("cookie", response.get("set-cookie").split(";")[0]);
  expect(second.hash()).toBe(hash);
});

describe("subsets", () => {
  const endpoints = [{ v: 1, tags: ["a", "b"] }, { v: 1 }, { v: 2 }].map((labels, n) => endpoint(n, labels));
  const subset_selectors = [{ keys: ["v"] }, { keys: ["tags"] }, { keys: ["__proto__"] }];
  const subsets = (fields) => balance({ lb_subset_config: { subset_selectors, ...fields } }, endpoints);

  test.each([
    ["matching labels", {}, { v: 1 }, [0, 1]],
    ["labels of another type", {}, { v: "1" }, [-1]],
    ["a label that no host has", {}, JSON.parse('{"__proto__":{}}'), [-1]],
    ["the default subset", { fallback_policy: "DEFAULT_SUBSET", default_subset: { v: 2 } }, { v: 3 }, [2]],
    ["any endpoint", { fallback_policy: "ANY_ENDPOINT" }, undefined, [0, 1, 2]],
    ["an item of a list", { list_as_any: true }, { tags: "b" }, [0]],
  ])("%s", async (_, fields, labels, reached) => {
    expect(new Set((await subsets(fields)).picks(6, labels))).toEqual(new Set(reached));
  });

  test("dynamic metadata overrides the route's labels", async () => {
    const { request, pick } = await subsets({});
    const context = request(0, { v: 1 });
    context.stream.metadata.set("envoy.lb", { v: 2 });
    expect(pick(context)).toBe(2);
  });
});
