import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { rootCertificates } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { numbersIn } from "../stats/rig.ts";
import {
  assignment,
  closedPort,
  cluster,
  discovered,
  FAULT,
  filter,
  listener,
  loopback,
  resource,
  route,
  router,
  routeTable,
  send,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
} from "../support/proxy.ts";
import { converse, tcpChain } from "../support/tcp.ts";
import { startEnvoy } from "./support/envoy.ts";

const FILTERS = "envoy.extensions.filters.http";
const TLS = "envoy.extensions.transport_sockets.tls.v3";
const REQUESTS =
  "ok ok missing retried recovers slow try dead empty nowhere direct moved denied aborted unsigned ejected checked".split(
    " ",
  );
const OUR_OWN = /^(envoy_)?overload[._]/;
const OF_THE_PROCESS = /^(envoy_)?server[._](memory|uptime)/;

function bootstrapIn(folder, port, deadPort) {
  const file = (name, ...resources) => {
    const path = join(folder, `${name}.json`);
    writeFileSync(path, JSON.stringify({ resources }));
    return { path_config_source: { path } };
  };
  const at = (name, fields) => ({ ...fields, match: { prefix: `/${name}` } });
  const retry_policy = { retry_on: "5xx", num_retries: 2 };
  const overriding = (name, typeName, config) =>
    route("api", {}, { typed_per_filter_config: { [name]: typed(typeName, config) } });
  const routes = [
    ...["ok", "missing", "unsigned"].map((name) => at(name, route("api"))),
    ...["retried", "recovers"].map((name) => at(name, route("retrying", { retry_policy }))),
    at("slow", route("slow", { timeout: "0.3s" })),
    at("try", route("slow", { retry_policy: { per_try_timeout: "0.3s" } })),
    ...["dead", "empty", "nowhere", "ejected", "checked"].map((name) => at(name, route(name))),
    at("direct", { direct_response: { status: 200 } }),
    at("moved", { redirect: { path_redirect: "/" } }),
    at("denied", overriding("rbac", `${FILTERS}.rbac.v3.RBACPerRoute`, { rbac: { rules: {} } })),
    at("aborted", overriding("fault", FAULT, { abort: { http_status: 418, percentage: { numerator: 100 } } })),
  ];
  const jwks = JSON.stringify({ keys: [{ kty: "oct", alg: "HS256", k: "a".repeat(43) }] });
  const filters = [
    filter("rbac", `${FILTERS}.rbac.v3.RBAC`, { rules: { action: "DENY" }, shadow_rules: {} }),
    filter("jwt", `${FILTERS}.jwt_authn.v3.JwtAuthentication`, {
      providers: { p: { local_jwks: { inline_string: jwks } } },
      rules: [{ match: { prefix: "/unsigned" }, requires: { provider_name: "p" } }],
    }),
    filter("authz", `${FILTERS}.ext_authz.v3.ExtAuthz`, {
      http_service: { server_uri: { uri: "http://authz", cluster: "authz", timeout: "10s" }, path_prefix: "/authz" },
    }),
    discovered("fault", [FAULT], { config_source: file("ecds", resource.filter("fault", typed(FAULT))) }),
    router(),
  ];
  const rds = { route_config_name: "r", config_source: file("rds", resource.routes(routeTable("r", routes))) };
  const web = listener({ routes: "r", filters, manager: { rds } });
  const raw = { name: "raw", stat_prefix: "raw", address: loopback(0), filter_chains: [tcpChain({ cluster: "raw" })] };
  const trusted_ca = { inline_string: rootCertificates[0] };
  const sds_config = file("sds", typed(`${TLS}.Secret`, { name: "roots", validation_context: { trusted_ca } }));
  const common_tls_context = { validation_context_sds_secret_config: { name: "roots", sds_config } };
  const check = { timeout: "10s", interval: "60s", healthy_threshold: 1, unhealthy_threshold: 1 };
  const clusters = [
    {
      name: "api",
      type: "EDS",
      eds_cluster_config: { eds_config: file("eds", resource.endpoints(assignment("api", [port]))) },
    },
    ...["retrying", "slow", "raw", "authz"].map((name) => cluster(name, [port])),
    cluster("dead", [deadPort], { alt_stat_name: "renamed" }),
    cluster("empty", [], { transport_socket: filter("tls", `${TLS}.UpstreamTlsContext`, { common_tls_context }) }),
    cluster("ejected", [port], { outlier_detection: { consecutive_5xx: 1, max_ejection_percent: 100 } }),
    cluster("checked", [port, deadPort], { health_checks: [{ ...check, http_health_check: { path: "/ok" } }] }),
  ];
  return {
    ...staticBootstrap([]),
    node: { id: "test", cluster: "test" },
    dynamic_resources: {
      cds_config: file("cds", ...clusters.map(resource.cluster)),
      lds_config: file("lds", ...[web, raw].map(resource.listener)),
    },
  };
}

/** Each series by its name, sorted labels and type. */
function seriesIn(text) {
  const series = {};
  let type = "";
  for (const line of text.split("\n").filter(Boolean)) {
    const [, name, labels, value] = /^(\w+)\{(.*)\} (.*)$/.exec(line) ?? [];
    if (name === undefined) type = line.split(" ")[3];
    else series[`${name}{${labels.split(",").sort()}} ${type}`] = Number(value);
  }
  return series;
}

test("every stat but those of load shedding has Envoy's name, labels and type, and after the same traffic its value", async () => {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-stats-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  let recoveries = 0;
  const backend = await startBackend(({ path }, response) => {
    if (path === "/slow" || path === "/try") return;
    const fails = path === "/retried" || path === "/ejected" || (path === "/recovers" && recoveries++ % 2 === 0);
    response
      .writeHead(fails ? 500 : path === "/missing" ? 404 : 200, { connection: "close", "content-length": 0 })
      .end();
  });
  const bootstrap = bootstrapIn(folder, backend.port, await closedPort());
  const envoy = await startEnvoy({ ...bootstrap, stats_flush_on_admin: true }, folder);
  onTestFinished(() => envoy.close());
  const envoyAdmin = Number(readFileSync(join(folder, "admin-address"), "utf8").split(":")[1]);
  const nuncio = await startTestProxy(bootstrap);
  for (const portOf of [envoy.portOf, nuncio.port]) {
    for (const name of [...REQUESTS, "unrouted"]) await send(portOf("web"), { path: `/${name}` });
    await converse({ host: "127.0.0.1", port: portOf("raw") }, "GET /ok HTTP/1.0\r\n\r\n");
  }

  const differences = async (path, parse, varies) => {
    const ours = parse((await nuncio.admin(path)).body);
    const theirs = parse((await send(envoyAdmin, { path })).body);
    expect(Object.keys(ours).length).toBeGreaterThan(400);
    return Object.entries(ours)
      .filter(([name]) => !OUR_OWN.test(name))
      .filter(([name, value]) => (varies(name) ? !(name in theirs) : value !== theirs[name]))
      .map(([name, value]) => `${name}: ${value}, and in Envoy ${theirs[name]}`);
  };
  const isTiming = (name) => OF_THE_PROCESS.test(name) || /_(bucket|sum)\{/.test(name);
  const patience = { timeout: 5000, interval: 250 };
  await expect.poll(() => differences("/stats", numbersIn, isTiming), patience).toEqual([]);
  await expect.poll(() => differences("/stats/prometheus", seriesIn, isTiming), patience).toEqual([]);
});
