import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { openSession } from "../http2/rig.ts";
import { ask, globalLimit } from "../support/listeners.ts";
import { send, until } from "../support/proxy.ts";
import { dial, startCapped } from "./traffic-rig.ts";

/** Opens connections a hundred at a time, asks on each, and gives those that were answered. */
async function hold(port, count) {
  const held = [];
  onTestFinished(() => {
    for (const socket of held) socket.resetAndDestroy();
  });
  for (let opened = 0; opened < count; opened += 100) {
    const sockets = Array.from({ length: 100 }, () => connect({ host: "127.0.0.1", port }).on("error", () => {}));
    const answers = await Promise.all(sockets.map((socket) => ask(socket)));
    held.push(...sockets.filter((_socket, index) => answers[index] !== "closed"));
  }
  return held;
}

const onLinux = test.runIf(process.platform === "linux");
/** A fifth of it must cover the files that a child inherits, which some builds of c-ares make a hundred. */
const openFiles = 2000;

onLinux("by default clients get four fifths of the open files, and the rest are closed", async () => {
  const { port, adminPort, expectServing, log } = await startCapped({ openFiles });
  const held = await hold(port, 2100);
  expect(held).toHaveLength(1600);
  expect(await ask(held[0])).toBe("ok");
  expect((await send(adminPort, { path: "/stats" })).body).toContain("downstream_global_cx_overflow: 500");
  await until(() => log().match(/refusing connections beyond 1600/g)?.length === 1);
  for (const socket of held) socket.destroy();
  await until(() => expectServing().then(() => true));
});

onLinux("a configured limit replaces the default", async () => {
  const { port } = await startCapped({ openFiles, bootstrap: globalLimit(1650) });
  expect(await hold(port, 1700)).toHaveLength(1650);
});

onLinux("10,000 idle connections hold", { timeout: 60_000 }, async () => {
  const { port, adminPort, expectServing } = await startCapped({ heapMb: 256 });
  const held = await hold(port, 10_000);
  expect((await send(adminPort, { path: "/stats" })).body).toContain("downstream_cx_active: 10000");
  expect([await ask(held[0]), await ask(held[9999])]).toEqual(["ok", "ok"]);
  await expectServing();
});

test("the admin port limits its connections and its calls, while listeners serve", async () => {
  const { adminPort, expectServing } = await startCapped();
  const [settings] = await once(openSession(adminPort), "remoteSettings");
  expect(settings.maxConcurrentStreams).toBe(100);
  const clients = [];
  for (let count = 0; count < 512; count++) {
    clients.push(dial(adminPort));
    await once(clients[count].socket, "connect");
  }
  await expect(send(adminPort, { path: "/ready" })).rejects.toThrow();
  await expectServing();
  for (const { socket } of clients) socket.destroy();
  await until(async () => (await send(adminPort, { path: "/ready" })).status === 200);
});
