import { expect, it } from "vitest";
import { closedPort } from "../support/http.ts";
import { until } from "../support/until.ts";
import {
  gateway,
  get,
  namedBackend,
  repeat,
  service,
  startGateway,
  to,
  under,
  virtualService,
} from "./support/gateway.ts";
import { resource } from "./support/istiod.ts";
import { API_TYPES } from "./support/proxy.ts";

const hashing = (consistentHash) => ({ loadBalancer: { consistentHash } });

/** Each is a subset of `shop.test` with all of its endpoints, and is served under its name. */
const POLICIES = {
  "round-robin": { loadBalancer: { simple: "ROUND_ROBIN" } },
  random: { loadBalancer: { simple: "RANDOM" } },
  warmup: { loadBalancer: { simple: "LEAST_REQUEST", warmup: { duration: "1s", minimumPercent: 50 } } },
  header: hashing({ httpHeaderName: "x-user" }),
  maglev: hashing({ httpQueryParameterName: "user", maglev: { tableSize: 1009 } }),
  cookie: hashing({ httpCookie: { name: "session", ttl: "60s" } }),
  source: hashing({ useSourceIp: true }),
  "one-request": {
    connectionPool: {
      tcp: {
        connectTimeout: "5s",
        idleTimeout: "60s",
        maxConnectionDuration: "600s",
        tcpKeepalive: { time: "60s", interval: "10s", probes: 3 },
      },
      http: { maxRequestsPerConnection: 1, idleTimeout: "60s", maxRetries: 3 },
    },
  },
};

const rule = (name, spec) => resource("DestinationRule", name, { host: `${name}.test`, ...spec });

const RULES = [
  rule("shop", {
    subsets: [
      ...["v1", "v2", "v9"].map((version) => ({ name: version, labels: { version } })),
      ...Object.entries(POLICIES).map(([name, trafficPolicy]) => ({ name, trafficPolicy })),
    ],
  }),
  rule("ailing", {
    trafficPolicy: {
      loadBalancer: { simple: "ROUND_ROBIN" },
      outlierDetection: { consecutive5xxErrors: 2, interval: "1s", baseEjectionTime: "600s", maxEjectionPercent: 100 },
    },
  }),
  rule("half-down", { trafficPolicy: POLICIES["round-robin"] }),
  rule("narrow", {
    trafficPolicy: { connectionPool: { tcp: { maxConnections: 1 }, http: { http1MaxPendingRequests: 1 } } },
  }),
];

const ROUTES = virtualService({
  http: [
    ...["v1", "v2", "v9", ...Object.keys(POLICIES)].map((subset) => ({
      ...under(`/${subset}`),
      ...to("shop", subset),
    })),
    ...["shop", "ailing", "narrow", "half-down", "dns", "logical-dns"].map((name) => ({
      ...under(`/${name}`),
      ...to(name),
    })),
  ],
});

const bodies = async (count, request) => (await repeat(count, request)).map(({ body }) => body);
const reached = async (count, request) => [...new Set(await bodies(count, request))].sort();

async function checkSubsets() {
  expect(await reached(10, () => get("/v1"))).toEqual(["v1"]);
  expect(await reached(10, () => get("/v2"))).toEqual(["v2"]);
  expect(await get("/v9")).toMatchObject({ status: 503, body: "no healthy upstream" });
}

async function checkBalancing() {
  expect((await bodies(4, () => get("/round-robin"))).sort()).toEqual(["v1", "v1", "v2", "v2"]);
  for (const path of ["/shop", "/random", "/warmup"])
    expect(await reached(30, () => get(path)), path).toEqual(["v1", "v2"]);
}

async function checkHashing() {
  for (const asUser of [(user) => get("/header", { "x-user": user }), (user) => get(`/maglev?user=${user}`)]) {
    const homes = await bodies(30, asUser);
    expect(new Set(homes)).toEqual(new Set(["v1", "v2"]));
    expect(await bodies(30, asUser)).toEqual(homes);
  }
  const first = await get("/cookie");
  const [cookie] = first.headers["set-cookie"][0].split(";");
  expect(cookie).toMatch(/^session=/);
  expect(await reached(20, () => get("/cookie", { cookie }))).toEqual([first.body]);
  expect(await reached(20, () => get("/source"))).toEqual([expect.stringMatching(/^v[12]$/)]);
}

async function checkOutlierDetection() {
  const answers = await bodies(20, () => get("/ailing"));
  expect(answers.filter((body) => body !== "v1")).toEqual(["broken", "broken"]);
}

/** One request has the only connection and one waits for it, so a third is refused. */
async function checkPoolLimits(held) {
  const active = get("/narrow");
  await until(() => held.length === 1);
  const others = [get("/narrow"), get("/narrow")];
  expect(await Promise.race(others)).toMatchObject({ status: 503, headers: { "x-envoy-overloaded": "true" } });
  expect(held).toHaveLength(1);
  held[0].end();
  await until(() => held.length === 2);
  held[1].end();
  expect((await Promise.all([active, ...others])).map(({ status }) => status).sort()).toEqual([200, 200, 503]);
}

async function checkRequestsPerConnection(backends) {
  let connections = 0;
  for (const { server } of backends) server.on("connection", () => connections++);
  await repeat(6, () => get("/one-request"));
  expect(connections).toBe(6);
}

it.each(API_TYPES)("a gateway follows DestinationRules and ServiceEntries over %s", async (apiType) => {
  const held = [];
  const v1 = await namedBackend("v1");
  const v2 = await namedBackend("v2");
  const broken = await namedBackend("broken", (_seen, response) => response.writeHead(500).end("broken"));
  const slow = await namedBackend("slow", (_seen, response) => held.push(response));
  const down = { name: "down", port: await closedPort() };
  const config = (shop) => [
    gateway(),
    service("shop", shop),
    service("ailing", [v1, broken]),
    service("narrow", [slow]),
    service("half-down", [v1, down]),
    service("dns", [v1], { resolution: "DNS", address: "localhost" }),
    service("logical-dns", [v2], { resolution: "DNS_ROUND_ROBIN", address: "localhost" }),
    ...RULES,
    ROUTES,
  ];
  const { istiod } = await startGateway(apiType, config([v1, v2]));

  await checkSubsets();
  await checkBalancing();
  await checkHashing();
  await checkOutlierDetection();
  await checkPoolLimits(held);
  await checkRequestsPerConnection([v1, v2]);
  // Istio's default retry policy takes a failed connection to another host.
  expect(await reached(20, () => get("/half-down"))).toEqual(["v1"]);
  expect([(await get("/dns")).body, (await get("/logical-dns")).body]).toEqual(["v1", "v2"]);

  istiod.apply(config([v2, await namedBackend("v9")]));
  await until(async () => (await get("/v9")).body === "v9" && (await get("/v1")).status === 503);
  await expect.poll(() => reached(30, () => get("/shop")), { timeout: 15_000 }).toEqual(["v2", "v9"]);
  expect(istiod.nacks()).toEqual([]);
});
