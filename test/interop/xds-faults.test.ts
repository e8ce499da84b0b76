import { describe, expect, test } from "vitest";
import { encodeResource } from "../../src/control-plane/served-resource.ts";
import { eventually } from "../support/eventually.ts";
import { seededRandom, startDynamicProxy, startTestProxy } from "../support/proxy.ts";
import { ControlPlane } from "./support/control-plane.ts";
import { countingClock } from "./support/counting-clock.ts";
import { discovered, MUTATION, overrides, router, stamp, stampOverride } from "./support/filters.ts";
import { send, startBackend } from "./support/http.ts";
import { startRelay } from "./support/relay.ts";
import {
  ADS,
  API_TYPES,
  bootstrap,
  CDS,
  cluster,
  ECDS,
  EDS,
  endpoints,
  extension,
  LDS,
  listener,
  protocolOptions,
  RDS,
  route,
  routes,
} from "./support/resources.ts";

async function startRig(apiType, { planeFlags = [], xdsCluster = {}, ...options } = {}) {
  const plane = await new ControlPlane(planeFlags).start();
  const relay = await startRelay(plane.port);
  const backends = await Promise.all(["0", "1"].map(startBackend));
  const config = bootstrap(relay.port, 0, apiType);
  Object.assign(config.static_resources.clusters[0], xdsCluster);
  const proxy = await startTestProxy(config, { wait: false, ...options });
  const get = () => send(proxy.port());
  return {
    plane,
    relay,
    proxy,
    get,
    /** Each generation changes all five types. */
    generation: (n) => [
      listener("web", 0, [discovered("stamp", [MUTATION]), router()], "routes", { server_name: `web-${n}` }),
      extension("stamp", stamp(`${n}`)),
      routes([route("/", `c${n}`)]),
      cluster(`c${n}`),
      endpoints(`c${n}`, backends[n % 2].port),
    ],
    serves: (n) =>
      eventually(async () =>
        expect(await get()).toMatchObject({ body: `${n % 2}`, headers: { server: `web-${n}`, "x-stamp": `${n}` } }),
      ),
  };
}

test("the same listener, encoded with its maps in another order, changes nothing", async () => {
  const override = overrides({ xxx: stampOverride("same"), yyy: stampOverride("same") });
  const { "@type": _, ...route_config } = routes([
    { match: { prefix: "/" }, direct_response: { status: 200 }, ...override },
  ]);
  const web = JSON.parse(JSON.stringify(listener("web", 0, [router()], "", { rds: undefined, route_config })));
  const { server, view } = await startDynamicProxy([web]);
  const [{ active }] = view.listeners();

  // go-control-plane sorts maps, so the embedded server sends bytes in which the keys are swapped.
  const { body } = encodeResource(view.schema, web);
  const text = Buffer.from(body.value).toString("latin1");
  const value = Buffer.from(
    text.replace(/xxx|yyy/g, (key) => (key === "xxx" ? "yyy" : "xxx")),
    "latin1",
  );
  expect(value.equals(body.value)).toBe(false);
  server.setEncoded([{ name: "web", body: { ...body, value } }]);
  expect((await server.answered(LDS.split("/")[1])).error).toBeUndefined();
  expect([...view.listeners()][0].active).toBe(active);
});

describe.each(API_TYPES)("%s", (apiType) => {
  test("after a cut at any step of a push, the new stream asks for every type and converges", async () => {
    const { plane, relay, get, generation, serves } = await startRig(apiType, { clock: countingClock() });
    let n = 0;
    await plane.set(generation(n));
    await serves(n);

    for (const step of [0, 1, 2, 3, 4]) {
      for (const part of ["none", "half", "all"] as const) {
        const connections = relay.accepted;
        let left = step;
        relay.cutter = () => (left-- === 0 ? part : undefined);
        await plane.set(generation(++n));
        await eventually(() => expect(relay.accepted).toBe(connections + 1));
        expect((await get()).status).toBe(200);
        await serves(n);
        const all = expect.any(Array);
        const names = { [LDS]: all, [CDS]: all, [RDS]: ["routes"], [EDS]: [`c${n}`], [ECDS]: ["stamp"] };
        await eventually(async () => expect(await plane.streams()).toMatchObject([{ names }]));
      }
    }
  });

  test("a rejected config is logged once, however often it comes, and its correction applies", async () => {
    const clock = countingClock();
    const { plane, proxy, generation, serves } = await startRig(apiType, { clock });
    await plane.set(generation(0));
    await serves(0);

    await plane.set([...generation(0), cluster("bad", { connect_timeout: "-1s" })]);
    await plane.nacked(CDS);
    // The cache sends a rejected version again only in state of the world.
    const resends = apiType === "GRPC";
    if (resends) await eventually(async () => expect((await plane.nacked(CDS)).count).toBeGreaterThan(8));
    const { count } = await plane.nacked(CDS);
    expect(clock.fired.length, "each repeated NACK waits").toBeGreaterThanOrEqual(count - 1);
    expect(Math.max(0, ...clock.fired), "a correction waits for the NACK").toBeLessThan(1000);

    await plane.set(generation(1));
    await serves(1);
    expect(proxy.logs.filter((line) => line.includes("connect_timeout"))).toHaveLength(1);
    expect(proxy.logs.filter((line) => /repeated \d+ times/.test(line))).toHaveLength(resends ? 1 : 0);
  });

  test("a rollback undoes the good part of a rejected push", async () => {
    const { plane, generation, get } = await startRig(apiType);
    const withFilters = (...extensions) => [
      listener("web", 0, [discovered("stamp", [MUTATION]), discovered("other", [MUTATION]), router()]),
      ...generation(0).slice(2),
      ...extensions,
    ];
    const good = withFilters(extension("stamp", stamp("good")), extension("other", stamp("other")));
    const stamped = (value) => eventually(async () => expect((await get()).headers["x-stamp"]).toBe(`other, ${value}`));
    await plane.set(good);
    await stamped("good");

    await plane.set(withFilters(extension("stamp", stamp("next")), extension("other", stamp("line\nbreak"))));
    await plane.nacked(ECDS);
    await stamped("next");
    await plane.set(good);
    await stamped("good");
  });

  test("a server that answers once and closes is called again after jittered delays", async () => {
    const clock = countingClock();
    const { plane, relay, generation, serves } = await startRig(apiType, { clock, random: seededRandom(1) });
    relay.cutter = () => "all";
    for (let n = 0; n < 6; n++) {
      const connections = relay.accepted;
      await plane.set(generation(n));
      await eventually(() => expect(relay.accepted).toBeGreaterThan(connections));
    }
    relay.cutter = () => undefined;
    await serves(5);

    const delays = clock.fired.filter((ms) => ms >= 250);
    expect(delays.length).toBeGreaterThanOrEqual(relay.accepted - 1);
    expect(new Set(delays).size).toBeGreaterThan(3);
  });

  test("a connection that goes silent is replaced", async () => {
    const http2_protocol_options = { connection_keepalive: { interval: "5.5s", timeout: "1s" } };
    const xdsCluster = protocolOptions({ explicit_http_config: { http2_protocol_options } });
    const { plane, relay, generation, serves } = await startRig(apiType, { xdsCluster });
    await plane.set(generation(0));
    await serves(0);

    relay.silence();
    await plane.set(generation(1));
    await serves(1);
    expect(relay.accepted).toBeGreaterThan(1);
  });
});

test("when ADS mode withholds an answer, the wait is named and ends at the fetch timeout", async () => {
  const { plane, proxy, get, generation } = await startRig("GRPC", { planeFlags: ["-ads"] });
  const eds_cluster_config = { eds_config: { ...ADS, initial_fetch_timeout: "3s" } };
  const others = generation(0).filter((resource) => resource["@type"] !== CDS);
  await plane.set([...others, cluster("c0", { eds_cluster_config }), endpoints("never-asked-for", 1)]);

  await eventually(async () => expect((await send(proxy.adminPort, "/init_dump")).body).toContain("c0"));
  await proxy.ready;
  expect(proxy.logs).toContainEqual(expect.stringMatching(/^warn: .*ClusterLoadAssignment "c0"/));
  expect(await get()).toMatchObject({ status: 503, body: "no healthy upstream" });
});
