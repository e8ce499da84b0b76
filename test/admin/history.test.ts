import { spawn } from "node:child_process";
import { get } from "node:http";
import { connect } from "node:net";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { diffJson } from "../../src/admin/history/json-diff.ts";
import { formatUpdate } from "../../src/admin/history/update-text.ts";
import { watchUpdates } from "../../src/admin/history/watch-client.ts";
import { UpdateHistory } from "../../src/xds/update-history.ts";
import { UpdateRecord } from "../../src/xds/update-record.ts";
import { CLI } from "../support/built.ts";
import { cluster, listener, resource, route, routeTable, startDynamicProxy, typed, until } from "../support/proxy.ts";
import { SLOW, startMesh } from "../workers/rig.ts";
import { CLUSTER } from "./rig.ts";

const CERTIFICATE = "envoy.extensions.transport_sockets.tls.v3.TlsCertificate";
const api = (fields, name = "api") => resource.cluster(cluster(name, [1], fields));
const read = async (proxy, query = "") => JSON.parse((await proxy.admin(`/history?${query}`)).body).updates;

async function push(proxy, resources, kind = "Cluster") {
  const since = proxy.view.history.lastId;
  proxy.server.set(resources);
  return vi.waitUntil(async () => (await read(proxy, `since=${since}`)).find((update) => update.kind === kind), 5000);
}

function recordOf(version, fill = () => {}) {
  const record = new UpdateRecord({ typeName: CLUSTER, sourceKey: "ads", version, cause: "push" });
  fill(record);
  return record;
}

describe("/history", () => {
  it("tells what an update added, changed and removed", async () => {
    const proxy = await startDynamicProxy([api({ connect_timeout: "1s" }), api({}, "old"), api({}, "same")]);
    const update = await push(proxy, [api({ connect_timeout: "2s" }), api({}, "new"), api({}, "same")]);

    expect(update).toMatchObject({
      time: expect.stringMatching(/^\d{4}-.*Z$/),
      version: proxy.server.versionOf(CLUSTER),
      status: "ACK",
      counts: { added: 1, changed: 1, removed: 1, rejected: 0 },
    });
    expect(update.resources).toEqual([
      { name: "old", change: "removed" },
      { name: "api", change: "changed", diff: [{ path: "connect_timeout", before: "1s", after: "2s" }] },
      { name: "new", change: "added", diff: expect.arrayContaining([{ path: "name", after: "new" }]) },
    ]);
    expect(await read(proxy, `since=${update.id}`)).toEqual([]);
    expect((await read(proxy, "since=999"))[0].id).toBe(1);
    expect((await proxy.admin("/history?since=-1")).status).toBe(400);
  });

  it("gives the reason for a NACK, and the rejected change", async () => {
    const proxy = await startDynamicProxy([api({ connect_timeout: "1s" })]);
    const update = await push(proxy, [api({}, "good"), api({ connect_timeout: "-1s" })]);

    expect(update).toMatchObject({ status: "NACK", reason: expect.stringContaining("connect_timeout") });
    expect(update.resources).toMatchObject([
      { name: "api", change: "rejected", diff: [{ path: "connect_timeout", before: "1s", after: "-1s" }] },
      { name: "good", change: "added" },
    ]);
  });

  it("shows that a secret changed and never its value, accepted or rejected", async () => {
    const holding = (secret, more, fields) => {
      const key = typed(CERTIFICATE, { private_key: { inline_string: secret } });
      return api({ metadata: { typed_filter_metadata: { key, ...more } }, ...fields });
    };
    const misspelt = typed("xds.type.v3.TypedStruct", { type_url: "example.Misspelt", value: { key: "hunter4" } });
    const proxy = await startDynamicProxy([holding("hunter1")]);
    const accepted = await push(proxy, [holding("hunter2")]);
    const rejected = await push(proxy, [holding("hunter3", { misspelt }, { connect_timeout: "-1s" })]);

    const change = { path: "metadata.typed_filter_metadata.key.private_key.inline_string", redacted: true };
    expect(accepted.resources[0].diff).toEqual([change]);
    expect(rejected.status).toBe("NACK");
    expect(rejected.resources[0].diff).toContainEqual(change);
    expect((await proxy.admin("/history")).body).not.toContain("hunter");
  });

  it("finds an inserted route and a changed secret in a large table", async () => {
    const routes = Array.from({ length: 600 }, (_, i) => route("api", {}, { match: { prefix: `/service/${i}` } }));
    const config = (list, value) => {
      const last = route("api", {}, { request_headers_to_add: [{ header: { key: "authorization", value } }] });
      return [api(), resource.listener(listener({ routes: "r" })), resource.routes(routeTable("r", [...list, last]))];
    };
    const proxy = await startDynamicProxy(config(routes, "hunter1"));
    const inserted = route("api", {}, { match: { path: "/new" } });
    const update = await push(proxy, config(routes.toSpliced(7, 0, inserted), "hunter2"), "RouteConfiguration");

    expect(update.resources[0].diff).toEqual([
      { path: "virtual_hosts[0].routes[7]", after: inserted },
      { path: "virtual_hosts[0].routes[601].request_headers_to_add[0].header.value", redacted: true },
    ]);
    const first = (await read(proxy)).find(({ kind }) => kind === "RouteConfiguration");
    expect(first.resources[0]).toMatchObject({ truncated: true, diff: { length: 100 } });
  });

  it("is kept by the primary when there are workers", SLOW, async () => {
    const { admin } = await startMesh();
    const cds = async () => (await read({ admin })).find(({ kind }) => kind === "Cluster");
    expect(await vi.waitUntil(cds, 40_000)).toMatchObject({ status: "ACK", resources: [{ name: "app" }] });
  });

  it("cuts off a follower that has stopped reading, and keeps one that reads", async () => {
    const proxy = await startDynamicProxy([api()]);
    const { history } = proxy.view;
    const stalled = connect(proxy.adminPort, "127.0.0.1").on("error", () => {});
    onTestFinished(() => stalled.destroy());
    stalled.write("GET /history?follow HTTP/1.1\r\nhost: localhost\r\n\r\n");
    await new Promise((resolve) => stalled.once("readable", resolve));
    const reader = await new Promise((resolve) =>
      get(`http://127.0.0.1:${proxy.adminPort}/history?follow&since=now`, resolve),
    );
    onTestFinished(() => reader.destroy());
    let lines = 0;
    let onLine;
    reader.on("error", () => {});
    reader.on("data", (chunk) => chunk.at(-1) === 10 && onLine(++lines));

    for (let i = 0; i < 400; i++) {
      const fill = (record) => Array.from({ length: i < 190 ? 50 : 1 }, () => record.removed("n".repeat(2000)));
      history.add(recordOf(`${i}`, fill));
      await new Promise((resolve) => (onLine = resolve));
    }
    stalled.resume();
    await until(() => stalled.closed);
    expect(lines).toBe(400);
    expect(reader.destroyed).toBe(false);
  });
});

describe("what is kept", () => {
  const newHistory = () => new UpdateHistory({ now: () => 0 });

  it("is the last 200 updates", () => {
    const history = newHistory();
    for (let i = 1; i <= 250; i++) history.add(recordOf(`${i}`));
    expect([0, 100, 250].map((id) => history.after(id)?.id)).toEqual([51, 101, undefined]);
  });

  it("is a few resources of a large push, with the count of all", () => {
    const record = recordOf("1", (record) => {
      for (let i = 0; i < 10_000; i++) record.accepted(`c${i}`, undefined, new Uint8Array(8));
      record.rejected("bad", "why", undefined, undefined);
    });
    expect(record.counts).toMatchObject({ added: 10_000, rejected: 1 });
    expect(record.changes.map(({ name }) => name).slice(49)).toEqual(["c49", "bad"]);
  });

  it("is the content of the newest only, once it is large", () => {
    const history = newHistory();
    const megabytes = [6, 6, 6, 9];
    for (const size of megabytes) {
      const view = new Uint8Array(size << 20).subarray(0, 1);
      history.add(recordOf("1", (record) => record.accepted("big", undefined, view)));
    }
    const kept = megabytes.map((_, id) => history.after(id).record.changes[0].content !== undefined);
    expect(kept).toEqual([false, true, true, false]);
  });

  it("is one entry for a rejected update that comes again and again", () => {
    const history = newHistory();
    for (const byte of [1, 1, 1, 2]) {
      const record = recordOf("1", (record) => record.rejected("bad", "why", undefined, Uint8Array.of(byte)));
      record.conclude(["why"]);
      history.add(record);
    }
    expect([history.after(0).repeats, history.lastId]).toEqual([2, 2]);
  });
});

it("reports a change to a field that redaction leaves out, and takes __proto__ as a name", () => {
  const side = (pin, shown) => ({ raw: { ...shown, secret: { pin } }, shown: { ...shown, secret: {} } });
  expect([...diffJson(side(1, {}), side(2, JSON.parse('{"__proto__":1}')))]).toEqual([
    { path: "secret", redacted: true },
    { path: "__proto__", after: 1 },
  ]);
});

describe("a watch", () => {
  it("prints each update as it comes, until the proxy stops", async () => {
    const proxy = await startDynamicProxy([api({ connect_timeout: "1s" })]);
    const watch = watchUpdates(`127.0.0.1:${proxy.adminPort}`, () =>
      proxy.server.set([api({ connect_timeout: "2s" })]),
    );

    expect((await watch.next()).value).toMatch(
      /^#\d+ \S+ Cluster version ".+" ACK: 1 changed\n {2}~ api\n {6}~ connect_timeout: "1s" -> "2s"\n$/,
    );
    const ended = expect(watch.next()).rejects.toThrow("ended the watch");
    await proxy.close();
    await ended;
  });

  it("is what nuncio dump --watch runs", async () => {
    const proxy = await startDynamicProxy([api()]);
    const command = [CLI, "dump", "--watch", "--admin", `127.0.0.1:${proxy.adminPort}`];
    const child = spawn(process.execPath, command);
    onTestFinished(() => child.kill());
    child.stderr.once("data", () => proxy.server.set([api({ connect_timeout: "-1s" })]));
    const output = await new Promise((resolve) => child.stdout.once("data", resolve).once("end", resolve));

    expect(`${output}`).toMatch(/NACK: 1 rejected\n {2}reason: .*\n {2}! api\n {6}\+ connect_timeout: "-1s"\n/);
    await proxy.close();
    await until(() => child.exitCode === 1);
  }, 20_000);

  it("lets no name forge a line or an escape sequence", () => {
    const resources = [{ name: "a\n\u001b[2J", change: "removed" }];
    const text = formatUpdate({ id: 1, time: "t", kind: "Cluster", counts: { removed: 3 }, resources });
    expect(text.split("\n").slice(1)).toEqual(["  - a\\u000a\\u001b[2J", "  and 2 more", ""]);
  });
});
