import { status as grpcStatus } from "@grpc/grpc-js";
import { defineFilter, reply } from "nuncio";
import { testFilter } from "nuncio/testing";
import { describe, expect, it, onTestFinished } from "vitest";
import { definitionOf } from "../../src/sdk/register-filter.ts";
import { chain, PLACEMENTS } from "../filters/rig.ts";
import { connect, join, mesh, startService } from "../grpc/rig.ts";
import {
  cluster,
  filter,
  listener,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import { joinMesh, orders } from "../undici/rig.ts";

const setting = (name, value) => (head) => head.headers.set(name, value);
const assigning = (fields) => (head) => void Object.assign(head, fields);
const later = (edit) => async (head) => edit(await head);

const FIELD_EDITS = [
  ["header x-a", setting("x-a", "secret\r\nb: c")],
  ["header x-a", later(setting("x-a", "secret\u010a"))],
  ["header name", setting("x a", "secret")],
  ["header name", setting(":path", "/")],
  ["content-length", setting("content-length", "1kb")],
];
const REQUEST_EDITS = [
  ...FIELD_EDITS,
  ["host header", setting("host", "other")],
  ["path", assigning({ path: "/a b" })],
  ["path", assigning({ path: undefined })],
  ["method", assigning({ method: "GET /" })],
  ["authority", assigning({ authority: "a\r\nb" })],
  ["scheme", assigning({ scheme: "https:" })],
];
const RESPONSE_EDITS = [
  ...FIELD_EDITS,
  ...[99, 101, 103, 600, "404"].map((status) => ["status", assigning({ status })]),
];
const FAULTS = [
  ...RESPONSE_EDITS.flatMap(([what, edit]) => [
    [what, { onResponseHeaders: edit }],
    [what, { onResponseBody: (_body, head) => edit(head) }],
  ]),
  ...REQUEST_EDITS.flatMap(([what, edit]) => [
    [what, { onRequestHeaders: edit }],
    [what, { onRequestBody: (_body, head) => edit(head) }],
  ]),
  ["header x-a", { onRequestHeaders: () => reply(401, "", { headers: { "x-a": "secret\n" } }) }],
];

/** A filter that runs whichever hooks `use` was last given. */
function changeable() {
  let hooks;
  const mine = defineFilter({ name: "mine", runs: PLACEMENTS, config: { type: "test.Mine" }, create: () => hooks });
  const use = (next) => {
    hooks = next;
  };
  return { mine, use };
}

describe.each(PLACEMENTS)("an invalid edit in the %s chain", (placement) => {
  const filters = chain(placement, [filter("mine", "test.Mine")]);

  it("gives 500 in the proxy, and logs the filter's name but not the value", async () => {
    const { mine, use } = changeable();
    const backend = await startBackend();
    const web = listener({ routes: routeTable("routes", [route("app")]), filters });
    const bootstrap = staticBootstrap([web], [cluster("app", [backend.port])]);
    const proxy = await startTestProxy(bootstrap, { filters: [definitionOf(mine)] });
    for (const [what, hooks] of FAULTS) {
      use(hooks);
      proxy.logs.length = 0;
      expect((await proxy.send()).status, what).toBe(500);
      expect(proxy.logs).toEqual([expect.stringMatching(`^error: filter "mine" failed: .*${what}`)]);
      expect(proxy.logs[0]).not.toContain("secret");
    }
  });

  it("gives 500 in the dispatcher", async () => {
    const { mine, use } = changeable();
    const { port } = await startBackend();
    const dispatcher = await joinMesh(orders(port, { filters }), { filters: [mine], logLevel: "off" });
    for (const [what, hooks] of FAULTS) {
      use(hooks);
      const response = await fetch("http://orders/", { dispatcher });
      expect([response.status, response.headers.get("x-a"), await response.text()], what).toEqual([500, null, ""]);
    }
  });

  it("gives gRPC's form of 500 in a channel", async () => {
    const { mine, use } = changeable();
    await join(mesh([(await startService()).port], { filters }), { filters: [mine], logLevel: "off" });
    const { unary } = connect();
    for (const [what, hooks] of FAULTS) {
      use(hooks);
      expect((await unary()).code, what).toBe(grpcStatus.UNKNOWN);
    }
  });
});

it("fails a request for an invalid trailer, and cuts a response for one", async () => {
  const { mine, use } = changeable();
  const message = { body: "a", trailers: { t: "1" } };
  const test = await testFilter(mine, { upstream: () => message });
  onTestFinished(test.close);
  const edit = (trailers) => trailers.set("t", "a\nb");
  use({ onRequestTrailers: edit });
  expect((await test.send(message)).status).toBe(500);
  use({ onResponseTrailers: edit });
  await expect(test.send(message)).rejects.toThrow("cut short");
  expect(test.logs.filter((line) => /"mine" failed: .*header t /.test(line))).toHaveLength(2);
});

it("lets valid edits through, and what the filter did not change", async () => {
  const { mine, use } = changeable();
  const test = await testFilter(mine, { upstream: ({ path }) => ({ status: 799, body: path }) });
  onTestFinished(test.close);
  use({
    onRequestHeaders: assigning({ method: "PUT", scheme: "https", authority: "[::1]:80", path: "/b?c=%20" }),
    onResponseHeaders: setting("X-A", "caf\xe9\t1"),
  });
  expect(await test.send()).toMatchObject({ status: 799, body: "/b?c=%20", headers: { "x-a": "caf\xe9\t1" } });
});
