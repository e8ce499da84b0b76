import { downstreamTls, makeAuthority, tlsCertificate, trusting, upstreamTls } from "../support/certificates.ts";
import {
  closedPort,
  cluster,
  filter,
  listener,
  loopback,
  route,
  router,
  routeTable,
  send,
  startBackend,
} from "../support/proxy.ts";

export const postsTo = (port) => (path, headers) => send(port, { path, method: "POST", headers });

const TCP_CHECK = {
  timeout: "5s",
  interval: "5s",
  healthy_threshold: 1,
  unhealthy_threshold: 1,
  tcp_health_check: {},
};

const healthFilter = filter("health", "envoy.extensions.filters.http.health_check.v3.HealthCheck", {
  pass_through_mode: false,
  headers: [{ name: ":path", string_match: { exact: "/healthz" } }],
});

/** Gives a function from the admin port's number to a bootstrap that has something for each route to show. */
export async function sample() {
  const backend = await startBackend((_seen, response, { url }) => {
    if (url !== "/slow") response.writeHead(url === "/error" ? 500 : 200).end();
  });
  const closed = await closedPort();
  const authority = await makeAuthority("root");
  const identity = await authority.issue("web", { dns: ["web.test"], uri: ["spiffe://test/web"] });
  const to = (name, action) => route(name, action, { match: { path: `/${name}` } });
  const routes = routeTable("r", [to("slow", { timeout: "0.3s" }), to("down"), route("api")]);
  const web = (name, fields) => listener({ name, routes, filters: [healthFilter, router()], ...fields });
  const secure = web("secure");
  const context = { tls_certificate_sds_secret_configs: [{ name: "web" }], validation_context: trusting(authority) };
  Object.assign(secure.filter_chains[0], downstreamTls(context));
  const lb_endpoints = ["DRAINING", "DEGRADED", "TIMEOUT", "UNHEALTHY", "HEALTHY"].map((health_status, index) => ({
    health_status,
    load_balancing_weight: index + 1,
    metadata: { filter_metadata: { "envoy.lb": { canary: index === 0 } } },
    endpoint: { address: loopback(index + 1), hostname: `host-${index}` },
  }));
  const locality = { region: "r", zone: "z", sub_zone: "s" };
  return (adminPort = 0) => ({
    node: { id: "one", cluster: "fleet" },
    admin: { address: loopback(adminPort) },
    layered_runtime: {
      layers: [
        { name: "base", static_layer: { count: 1, nested: { on: true }, word: "text" } },
        { name: "top", static_layer: { count: 2 } },
      ],
    },
    static_resources: {
      secrets: [{ name: "web", tls_certificate: tlsCertificate(identity) }],
      listeners: [
        web("in", { traffic_direction: "INBOUND" }),
        web("out", { traffic_direction: "OUTBOUND" }),
        web("steady", { drain_type: "MODIFY_ONLY" }),
        secure,
      ],
      clusters: [
        cluster("api", [backend.port], { circuit_breakers: { thresholds: [{ max_requests: 7 }] } }),
        cluster("slow", [backend.port]),
        cluster("down", [closed], { outlier_detection: { consecutive_5xx: 1, max_ejection_percent: 100 } }),
        cluster("checked", [closed], { health_checks: [TCP_CHECK] }),
        {
          name: "unused",
          load_assignment: { cluster_name: "unused", endpoints: [{ locality, lb_endpoints }] },
          ...upstreamTls({ tls_certificates: [tlsCertificate(identity)] }),
        },
      ],
    },
  });
}

/** Two successes and an error at "api", a timeout at "slow" and a refused connection at "down". */
export async function exercise(port) {
  for (const path of ["/", "/", "/error", "/slow", "/down"]) await send(port, { path });
}
