import { expect, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { closedPort } from "../support/http.ts";
import { discovered, filter, MUTATION, router, stamp } from "./support/filters.ts";
import { send } from "./support/http.ts";
import { stamped, startMesh } from "./support/mesh.ts";
import {
  CDS,
  cluster,
  ECDS,
  EDS,
  endpoints,
  extension,
  LDS,
  listener,
  RDS,
  route,
  routes,
  staticCluster,
} from "./support/resources.ts";

const REFUSED = { code: "ECONNREFUSED" };
const withDiscoveredStamp = (value: string) => ({
  filters: [discovered("stamp", [MUTATION]), router()],
  extra: [extension("stamp", stamp(value))],
});

test.each([
  ["plain", []],
  ["ADS", ["-ads"]],
])("takes all five types from a snapshot cache in %s mode, and ACKs each", async (_, controlPlaneFlags) => {
  const mesh = await startMesh({ controlPlaneFlags });
  const versions = await mesh.serve(withDiscoveredStamp("one"));
  for (const type of [LDS, RDS, CDS, EDS, ECDS]) expect((await mesh.plane.acked(type)).version).toBe(versions[type]);

  expect(await mesh.get("/upload?x=1", { method: "POST", body: "hello" })).toMatchObject({
    ...stamped("one"),
    body: "blue",
  });
  expect(mesh.blue.received).toMatchObject([{ path: "/upload?x=1", body: "hello", headers: { "x-stamp": "one" } }]);
});

test("follows changes to endpoints, routes, clusters and listeners", async () => {
  const { plane, port, blue, green, get, serve, push, answers } = await startMesh();
  await serve();

  await plane.set([
    listener("web", port, [router()]),
    routes([route("/", "blue")]),
    cluster("blue"),
    endpoints("blue", blue.port, green.port),
  ]);
  await answers({ body: "green" });
  const turns = [];
  for (let i = 0; i < 4; i++) turns.push((await get()).body);
  expect(turns).toEqual(["blue", "green", "blue", "green"]);

  const direct = { match: { path: "/direct" }, direct_response: { status: 201, body: { inline_string: "made" } } };
  const byRegex = { match: { safe_regex: { regex: "/items/[0-9]+" } }, route: { cluster: "green" } };
  const byHeader = {
    match: { prefix: "/", headers: [{ name: "x-colour", string_match: { exact: "green" } }] },
    route: { cluster: "green" },
  };
  await push({
    routes: routes([direct, byRegex, byHeader, route("/items", "blue")]),
    extra: [staticCluster("green", green.port)],
  });
  await answers({ status: 201, body: "made" }, "/direct");
  await answers({ body: "green" }, "/items/12");
  await plane.acked(EDS);
  expect((await get("/items/twelve")).body).toBe("blue");
  expect((await get("/", { headers: { "x-colour": "green" } })).body).toBe("green");
  expect((await get("/")).status).toBe(404);

  const secondPort = await closedPort();
  await push({ extra: [listener("second", secondPort, [filter("stamp", stamp("second")), router()])] });
  await eventually(async () => expect(await send(secondPort)).toMatchObject(stamped("second")));
  await push();
  await eventually(() => expect(send(secondPort)).rejects.toMatchObject(REFUSED));
  expect((await get()).body).toBe("blue");
});

test.each([
  ["endpoints", EDS],
  ["routes", RDS],
  ["discovered filter", ECDS],
])("is not ready until it has its %s", async (_, withheld) => {
  const { plane, proxy, port, blue, get } = await startMesh();
  expect((await proxy.admin("/ready")).status).toBe(503);
  const all = [
    cluster("blue"),
    endpoints("blue", blue.port),
    listener("web", port, [discovered("stamp", [MUTATION]), router()]),
    routes([route("/", "blue")]),
    extension("stamp", stamp("one")),
  ];

  await plane.set(all.filter((resource) => resource["@type"] !== withheld));
  // The cache answers with an empty list, which says nothing about a name that was never received.
  await plane.acked(withheld);
  expect((await proxy.admin("/ready")).status).toBe(503);

  await plane.set(all);
  await proxy.ready();
  expect(await get()).toMatchObject({ ...stamped("one"), body: "blue" });
});

test("a listener serves its previous version while the next one warms", async () => {
  const { plane, proxy, port, blue, get, serve, answers } = await startMesh();
  await serve();
  const next = [
    listener("web", port, [filter("stamp", stamp("next")), router()], "next-routes"),
    cluster("blue"),
    endpoints("blue", blue.port),
  ];

  await plane.set(next);
  await plane.acked(LDS);
  expect(await proxy.configDump("resource=dynamic_listeners")).toMatchObject([
    { name: "web", active_state: {}, warming_state: {} },
  ]);
  const meanwhile = await get();
  expect(meanwhile).toMatchObject({ status: 200, body: "blue" });
  expect(meanwhile.headers).not.toHaveProperty("x-stamp");

  await plane.set([...next, routes([route("/", "blue")], "next-routes")]);
  await answers(stamped("next"));
});

test("NACKs a bad cluster by name and field, applies the rest and keeps its last good version", async () => {
  const { plane, blue, green, get, serve, push, answers } = await startMesh();
  const both = routes([route("/green", "green"), route("/", "blue")]);
  const good = await serve({ routes: both, extra: [staticCluster("green", blue.port)] });

  await push({
    routes: both,
    cluster: cluster("blue", { connect_timeout: "-1s" }),
    extra: [staticCluster("green", green.port)],
  });
  const nack = await plane.nacked(CDS);
  expect(nack.detail).toMatch(/"blue".*connect_timeout/);
  expect(nack.detail).not.toContain("green");
  expect(nack.heldVersion).toBe(good[CDS]);
  await answers({ body: "green" }, "/green");
  expect((await get()).body).toBe("blue");

  await push();
  await plane.acked(CDS);
});

test("NACKs a bad route configuration by name and field, and keeps routing", async () => {
  const { plane, get, serve, push } = await startMesh();
  await serve();
  const lookahead = { match: { safe_regex: { regex: "/(?=a)" } }, route: { cluster: "blue" } };

  await push({ routes: routes([route("/only", "blue"), lookahead]) });
  const { detail } = await plane.nacked(RDS);
  expect(detail).toContain('"routes"');
  expect(detail).toContain("virtual_hosts[0].routes[1].match.safe_regex");
  expect((await get("/other")).body).toBe("blue");
});

test("NACKs a listener with a field that is not implemented, and starts the good one beside it", async () => {
  const { plane, port, blue, get, serve } = await startMesh();
  await serve();
  const secondPort = await closedPort();

  await plane.set([
    { ...listener("web", port, [router()]), udp_listener_config: { quic_options: {} } },
    listener("second", secondPort, [router()]),
    routes([route("/", "blue")]),
    cluster("blue"),
    endpoints("blue", blue.port),
  ]);
  expect((await plane.nacked(LDS)).detail).toMatch(/"web".*udp_listener_config/);
  await eventually(async () => expect((await send(secondPort)).body).toBe("blue"));
  expect((await get()).body).toBe("blue");
});

test("NACKs bad endpoints by name and field, and keeps the hosts it has", async () => {
  const { plane, port, get, serve } = await startMesh();
  await serve();

  await plane.set([
    listener("web", port, [router()]),
    routes([route("/", "blue")]),
    cluster("blue"),
    endpoints("blue", 70_000),
  ]);
  const { detail } = await plane.nacked(EDS);
  expect(detail).toContain('"blue"');
  expect(detail).toContain("endpoints[0].lb_endpoints[0].endpoint.address.socket_address.port_value");
  expect((await get()).body).toBe("blue");
});

test("serves through a control plane restart, then subscribes to every type again", async () => {
  const { plane, proxy, get, serve, push, answers } = await startMesh();
  await serve(withDiscoveredStamp("before"));

  await plane.stop();
  expect(await get()).toMatchObject(stamped("before"));
  expect((await proxy.admin("/ready")).status).toBe(200);

  await plane.start();
  await push(withDiscoveredStamp("after"));
  for (const type of [LDS, RDS, CDS, EDS, ECDS]) await plane.acked(type);
  await answers(stamped("after"));
});
