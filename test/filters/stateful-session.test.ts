import { expect, test } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import {
  cluster,
  filter,
  listener,
  route,
  router,
  routeTable,
  send,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
} from "../support/proxy.ts";
import { startRig } from "./rig.ts";

const sessions = (kind, type, fields) => [
  filter("session", "envoy.extensions.filters.http.stateful_session.v3.StatefulSession", {
    session_state: {
      name: `envoy.http.stateful_session.${kind}`,
      typed_config: typed(`envoy.extensions.http.stateful_session.${kind}.v3.${type}`, fields),
    },
  }),
  router(),
];
const inCookie = (cookie) => sessions("cookie", "CookieBasedSessionState", { cookie });
const base64 = (text) => Buffer.from(text).toString("base64");

test("a cookie keeps its host until it expires", async () => {
  let skipped = 0;
  const clock = { ...systemClock, now: () => Date.now() + skipped };
  const backends = [await startBackend(), await startBackend()];
  const web = listener({ routes: routeTable("routes", [route("app")]), filters: inCookie({ name: "s", ttl: "600s" }) });
  const app = cluster(
    "app",
    backends.map(({ port }) => port),
  );
  const { port } = await startTestProxy(staticBootstrap([web], [app]), { clock });
  const headers = { cookie: (await send(port())).headers["set-cookie"][0].split(";")[0] };
  for (let n = 0; n < 3; n++) expect((await send(port(), { headers })).headers).not.toHaveProperty("set-cookie");
  expect(backends.map(({ requests }) => requests.length).sort()).toEqual([0, 4]);
  skipped = 602_000;
  expect((await send(port(), { headers })).headers).toHaveProperty("set-cookie");
});

test("a session cannot reach a server outside the cluster", async () => {
  const outsider = await startBackend();
  const { port, seen } = await startRig({ filters: inCookie({ name: "s" }) });
  await send(port(), { headers: { cookie: `s=${base64(`127.0.0.1:${outsider.port}`)}` } });
  expect([seen.length, outsider.requests.length]).toEqual([1, 0]);
});

test("an envelope cannot add a header", async () => {
  const { port, seen } = await startRig({
    filters: sessions("envelope", "EnvelopeSessionState", { header: { name: "x-s" } }),
  });
  const envelope = `${base64("127.0.0.1:1")};UV:${base64("a\r\nx-added: 1")}`;
  await send(port(), { headers: { "x-s": envelope } });
  expect(seen[0].headers["x-s"]).toBe(envelope);
  expect(seen[0].headers).not.toHaveProperty("x-added");
});

test("a line break in a cookie's attributes is refused", async () => {
  await expect(startRig({ filters: inCookie({ name: "s", path: "/\r\nx: y" }) })).rejects.toThrow(/cookie.*line break/);
});
