import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { Schema } from "../../src/schema/schema.ts";
import { rpcClient } from "../admin/rig.ts";
import { cluster, resource, route, routeTable, send, startBackend, until } from "../support/proxy.ts";
import { manualClock } from "../updates/rig.ts";
import { apiListener, bootstrapFor, CDS, call, LDS, startMesh, startServer } from "./mesh-rig.ts";

const HOUR_MS = 3_600_000;

const mesh = async (respond) => [
  apiListener("orders", routeTable("routes", [route("a")])),
  resource.cluster(cluster("a", [(await startBackend(respond)).port])),
];

test("an idle target is dropped, and subscribed to again at its next use", async () => {
  const clock = manualClock();
  const { client, subscribed } = await startMesh(await mesh(), { clock });
  const target = client.target("orders");
  expect((await call(target)).body).toBe("ok");
  clock.advance(HOUR_MS);
  await until(() => subscribed(LDS).length + subscribed(CDS).length === 0);
  expect((await call(target)).body).toBe("ok");
});

test("many distinct names leave a bounded subscription, with the one that is watched", async () => {
  const { client, subscribed } = await startMesh(await mesh());
  const watched = client.target("orders");
  watched.onChange(() => {});
  await call(watched);
  for (let i = 0; i < 2_500; i++) client.target(`name-${i}`);
  await until(() => subscribed(LDS).includes("name-2499"));
  expect(subscribed(LDS)).toHaveLength(1_000);
  expect(subscribed(LDS)).toContain("orders");
});

test("a call in flight outlives the release of its target", async () => {
  let held;
  const { client, subscribed } = await startMesh(
    await mesh((_seen, response) => {
      held = response;
    }),
  );
  const target = client.target("orders");
  const response = call(target);
  await until(() => held);
  target.release();
  await until(() => subscribed(LDS).length === 0);
  held.end("late");
  expect((await response).body).toBe("late");
  await until(() => subscribed(CDS).length === 0);
});

test("the admin port and its RPCs show API listeners, until the client is closed", async () => {
  const { client } = await startMesh(await mesh(), { admin: { port: 0 } });
  const target = client.target("orders");
  await call(target);
  const { port } = await client.adminAddress();
  const rpc = rpcClient({ view: { schema: new Schema() }, adminPort: port });
  const dumps = [String((await send(port, { path: "/config_dump" })).body), await rpc.dump(), await rpc.fetchStatus()];
  for (const dump of dumps) expect(JSON.stringify(dump)).toMatch(/orders.*api_listener/);
  await client.close();
  expect([target.service, target.failure.message]).toEqual([undefined, "the xDS client is closed"]);
  await expect(send(port, { path: "/ready" })).rejects.toThrow();
});

test.each([
  ["is left open", "", {}],
  ["has an admin port and is closed", "await dispatcher.close();", { admin: { port: 0 } }],
])(
  "a process waits for its call and then ends, when the client %s",
  async (_, last, options) => {
    const server = await startServer(await mesh((_seen, response) => setTimeout(() => response.end("ok"), 50)));
    const script = `
    import { XdsDispatcher } from "./src/undici.ts";
    const dispatcher = new XdsDispatcher(${JSON.stringify({ bootstrap: bootstrapFor(server.port), ...options })});
    for (let i = 0; i < 2; i++) console.log(await (await fetch("http://orders/", { dispatcher })).text());
    ${last}`;
    const flags = ["--import", "tsx", "--input-type=module", "--eval", script];
    const { stdout } = await promisify(execFile)(process.execPath, flags, { timeout: 25_000 });
    expect(stdout).toBe("ok\nok\n");
  },
  30_000,
);
