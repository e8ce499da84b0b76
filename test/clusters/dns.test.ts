import { expect, onTestFinished, test } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { systemClock } from "../../src/http/clock.ts";
import { validateBootstrap } from "../../src/runtime/validate-bootstrap.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { addressesInHostsFile, searchOrder } from "../../src/upstream/discovery/system-names.ts";
import { dnsType, named } from "../support/clusters.ts";
import { startDnsServer } from "../support/dns-server.ts";
import {
  adsBootstrap,
  listener,
  recordingLog,
  resource,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";

async function nameServer(names) {
  const dns = await startDnsServer(names);
  onTestFinished(dns.close);
  return dns;
}

const web = listener({ routes: routeTable("routes", [route("app", { auto_host_rewrite: true })]) });

const bootstrapOf = (dns, fields, port = 80, name = "app.test") =>
  staticBootstrap(
    [web],
    [
      {
        name: "app",
        ...(!fields?.cluster_type && { type: "STRICT_DNS" }),
        dns_refresh_rate: "0.02s",
        dns_lookup_family: "V4_ONLY",
        typed_dns_resolver_config: dns.resolver,
        load_assignment: named("app", name, port),
        ...fields,
      },
    ],
  );

function hostsOf(proxy) {
  const [{ hosts }] = proxy.view.clusters();
  return hosts
    .map(({ address }) => address.host)
    .sort()
    .join();
}

async function moreQueries(dns) {
  const seen = dns.queries.length;
  await until(() => dns.queries.length > seen + 8);
}

test("a strict cluster follows its name, keeps its hosts through a failure, and loses them with the name", async () => {
  const dns = await nameServer({ "app.test": ["127.0.0.1"] });
  const backend = await startBackend();
  const proxy = await startTestProxy(bootstrapOf(dns, {}, backend.port));
  expect((await proxy.send()).status).toBe(200);
  expect(backend.requests[0].headers.host).toBe("app.test");
  dns.names["app.test"] = ["127.0.0.3", "127.0.0.2"];
  await until(() => hostsOf(proxy) === "127.0.0.2,127.0.0.3");
  dns.failing = true;
  await moreQueries(dns);
  expect(hostsOf(proxy)).toBe("127.0.0.2,127.0.0.3");
  expect(proxy.logs.filter((line) => line.includes('cannot resolve "app.test"'))).toHaveLength(1);
  Object.assign(dns, { failing: false, names: {} });
  await until(() => hostsOf(proxy) === "");
});

test("a logical cluster has one host, which keeps its connection when the name moves or goes", async () => {
  const dns = await nameServer({ "app.test": ["127.0.0.1", "127.0.0.2"] });
  const backend = await startBackend();
  const proxy = await startTestProxy(bootstrapOf(dns, { type: "LOGICAL_DNS" }, backend.port));
  expect(hostsOf(proxy)).toBe("127.0.0.1");
  await proxy.send();
  dns.names["app.test"] = ["127.0.0.2"];
  await until(() => hostsOf(proxy) === "127.0.0.2");
  expect((await proxy.send()).status).toBe(200);
  dns.names = {};
  await moreQueries(dns);
  expect(hostsOf(proxy)).toBe("127.0.0.2");
  backend.server.closeAllConnections();
  await until(async () => (await proxy.send()).body.includes("remote connection failure"));
});

test.each([
  ["AUTO", ["127.0.0.1", "::1"], "::1"],
  ["AUTO", ["127.0.0.1"], "127.0.0.1"],
  ["V4_PREFERRED", ["127.0.0.1", "::1"], "127.0.0.1"],
  ["V4_PREFERRED", ["::1"], "::1"],
  ["V4_ONLY", ["::1"], ""],
  ["V6_ONLY", ["127.0.0.1", "::1"], "::1"],
  ["ALL", ["127.0.0.1", "::1"], "127.0.0.1,::1"],
])("%s takes from %j: %j", async (dns_lookup_family, addresses, hosts) => {
  const dns = await nameServer({ "app.test": addresses });
  expect(hostsOf(await startTestProxy(bootstrapOf(dns, dnsType({ dns_lookup_family }))))).toBe(hosts);
});

test("localhost and IP addresses need no name server, with either resolver", async () => {
  const dns = await nameServer({});
  const typed_config = typed("envoy.extensions.network.dns_resolver.getaddrinfo.v3.GetAddrInfoDnsResolverConfig");
  for (const fields of [{}, { typed_dns_resolver_config: { name: "system", typed_config } }]) {
    for (const name of ["localhost", "127.0.0.1"]) {
      expect(hostsOf(await startTestProxy(bootstrapOf(dns, fields, 80, name)))).toBe("127.0.0.1");
    }
  }
  expect(dns.queries).toEqual([]);
});

test.each([
  ["the refresh rate", {}, {}, 77_000],
  ["the TTL", { respect_dns_ttl: true }, {}, 99_000],
  ["the refresh rate for a TTL of 0", { respect_dns_ttl: true }, { ttl: 0 }, 77_000],
  ["the least rate", { respect_dns_ttl: true, dns_min_refresh_rate: "111s" }, {}, 111_000],
  ["jitter", { dns_jitter: "2s" }, {}, 78_000],
  ["the failure rate", { dns_failure_refresh_rate: { base_interval: "44s" } }, { failing: true }, 33_000],
])("the next lookup is timed by %s", async (_, fields, state, delayMs) => {
  const dns = Object.assign(await nameServer({ "app.test": ["127.0.0.1"] }), { ttl: 99 }, state);
  const delays = [];
  const after = (ms, callback) => {
    delays.push(ms);
    return systemClock.after(ms, callback);
  };
  const type = dnsType({ dns_refresh_rate: "77s", dns_lookup_family: "V4_ONLY", ...fields });
  await startTestProxy(bootstrapOf(dns, type), { clock: { ...systemClock, after }, random: () => 0.5 });
  expect(delays).toContain(delayMs);
});

test("the xDS client connects as soon as its cluster resolves, whatever its back-off", async () => {
  const dns = await nameServer({});
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  server.set([resource.listener(listener({ routes: routeTable("routes", []) }))]);
  const bootstrap = adsBootstrap(server.port);
  const [xds] = bootstrap.static_resources.clusters;
  Object.assign(xds, bootstrapOf(dns, { name: "xds" }, server.port).static_resources.clusters[0]);
  const [{ envoy_grpc }] = bootstrap.dynamic_resources.ads_config.grpc_services;
  envoy_grpc.retry_policy = { retry_back_off: { base_interval: "600s" } };
  const proxy = await startTestProxy(bootstrap, { wait: false });
  await until(() => proxy.logs.some((line) => line.includes('"xds" has no endpoints')));
  dns.names["app.test"] = ["127.0.0.1"];
  await until(() => proxy.port());
});

test("validation looks nothing up", async () => {
  const dns = await nameServer({});
  const services = createServices(recordingLog(), systemClock, Math.random);
  await validateBootstrap(
    [{ value: bootstrapOf(dns, {}, 80, "checked.test"), explain: (error) => error }],
    services,
    {},
  );
  await startTestProxy(bootstrapOf(dns));
  expect(new Set(dns.queries)).toEqual(new Set(["app.test"]));
});

test("the hosts file and the search list are read as the C library reads them", () => {
  expect(addressesInHostsFile("10.0.0.1 db DB.corp # web\n#10.0.0.2 db\n::2\tdb.corp", "db.CORP")).toEqual([
    "10.0.0.1",
    "::2",
  ]);
  const conf = "domain old\nsearch ns.svc svc\noptions timeout:1 ndots:2";
  expect(searchOrder(conf, "a.b")).toEqual(["a.b.ns.svc", "a.b.svc", "a.b"]);
  expect(searchOrder(conf, "a.b.c")).toEqual(["a.b.c", "a.b.c.ns.svc", "a.b.c.svc"]);
  expect(searchOrder(conf, "a.")).toEqual(["a."]);
});
