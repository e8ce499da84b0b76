import { onTestFinished } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import {
  ATTEMPT_HEADERS,
  adsBootstrap,
  discovered,
  edsCluster,
  FAULT,
  filter,
  listener,
  loopback,
  resource,
  route,
  router,
  startTestProxy,
  typed,
  until,
  upstreamCodec,
} from "../support/proxy.ts";

const to = (prefix, name, action, fields) => route(name, action, { match: { prefix }, ...fields });

function service(name, firstPort, healths, fields) {
  const endpoints = healths.map((health_status, index) => ({
    locality: { zone: `zone-${"abc"[index]}` },
    lb_endpoints: [{ endpoint: { address: loopback(firstPort + index) }, health_status }],
  }));
  return [resource.cluster(edsCluster(name, fields)), resource.endpoints({ cluster_name: name, endpoints })];
}

const CANARY = {
  clusters: [
    { name: "catalog", weight: 90 },
    { name: "catalog-canary", weight: 10 },
  ],
};
const RETRIES = { prefix_rewrite: "/", retry_policy: { retry_on: "5xx,reset", num_retries: 2 } };
const TCP_PROXY = "envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy";

const shop = ({ lastHost = "HEALTHY", cart, more = [] } = {}) => [
  resource.listener(
    listener({
      routes: "shop",
      filters: [
        filter("cors", "envoy.extensions.filters.http.cors.v3.Cors"),
        discovered("fault", [FAULT]),
        router({ upstream_http_filters: [filter("stamp", ATTEMPT_HEADERS), upstreamCodec()] }),
      ],
    }),
  ),
  resource.listener({
    name: "postgres",
    address: loopback(0),
    filter_chains: [{ filters: [filter("tcp", TCP_PROXY, { stat_prefix: "db", cluster: "orders-db" })] }],
  }),
  resource.filter("fault", typed(FAULT, { max_active_faults: 10 })),
  resource.routes({
    name: "shop",
    virtual_hosts: [
      {
        name: "shop",
        domains: ["shop.example.com"],
        routes: [
          to("/payments/", "payments"),
          to("/cart/", "cart", RETRIES, { name: "cart" }),
          to("/", undefined, { weighted_clusters: CANARY }),
        ],
      },
    ],
  }),
  ...service("payments", 9100, ["UNHEALTHY"]),
  ...service("cart", 9200, ["HEALTHY", "HEALTHY"], cart),
  ...service("catalog", 9300, ["HEALTHY", "HEALTHY", lastHost]),
  ...service("catalog-canary", 9400, ["HEALTHY"]),
  ...service("orders-db", 5432, ["HEALTHY"]),
  ...more,
];

/** A shop with something in each state: `cart` is rejected, `search` warms, and hosts of two clusters are down. */
export async function startTroubledShop() {
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  server.set(shop());
  const proxy = await startTestProxy({ ...adsBootstrap(server.port), node: { id: "shop-edge-1", cluster: "edge" } });
  const problems = async () => JSON.parse((await proxy.admin("/overview")).body).problems.total;
  const waiting = { eds_cluster_config: { eds_config: { ads: {}, initial_fetch_timeout: "0s" } } };
  const changes = { lastHost: "UNHEALTHY", more: [resource.cluster(edsCluster("search", waiting))] };
  server.set(shop(changes));
  await until(async () => (await proxy.admin("/overview?search=degraded")).body.includes("2 of 3 healthy"));
  server.set(shop({ ...changes, cart: { connect_timeout: "-1s" } }));
  await until(async () => (await proxy.admin("/overview")).body.includes("was rejected") && (await problems()) >= 2);
  return proxy;
}
