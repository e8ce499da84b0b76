import { once } from "node:events";
import { createServer, Server } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { closedPort, listener, resource, send, startDynamicProxy, until } from "../support/proxy.ts";
import { answering, LDS, push } from "./rig.ts";

const [FIRST, SECOND, THIRD] = ["127.0.0.1", "127.0.0.2", "127.0.0.3"];
const at = (address, port_value) => ({ socket_address: { address, port_value } });
const saying = (body, port, [first, ...rest], name = "web") =>
  resource.listener({
    ...listener({ name, routes: answering(body) }),
    address: at(first, port),
    additional_addresses: rest.map((host) => ({ address: at(host, port) })),
  });
const ask = (port, host) =>
  send(port, { host }).then(
    ({ body }) => body,
    ({ code }) => code,
  );
const answers = (port) => Promise.all([FIRST, SECOND, THIRD].map((host) => ask(port, host)));

async function start() {
  const port = await closedPort();
  return { port, proxy: await startDynamicProxy([saying("one", port, [FIRST, SECOND])]) };
}

test("a listener serves on all its addresses until it is removed, and /listeners shows them", async () => {
  const { port, proxy } = await start();
  expect(await answers(port)).toEqual(["one", "one", "ECONNREFUSED"]);
  expect((await proxy.admin("/listeners")).body).toBe(`web::${FIRST}:${port}\nweb::${SECOND}:${port}\n`);
  expect(JSON.parse((await proxy.admin("/listeners?format=json")).body).listener_statuses).toEqual([
    { name: "web", local_address: at(FIRST, port), additional_local_addresses: [at(SECOND, port)] },
  ]);
  await push(proxy, [], LDS);
  expect(await answers(port)).toEqual(Array(3).fill("ECONNREFUSED"));
});

test("an update keeps the sockets that did not change", async () => {
  const { port, proxy } = await start();
  const listen = vi.spyOn(Server.prototype, "listen");
  onTestFinished(() => listen.mockRestore());
  await push(proxy, [saying("two", port, [SECOND, THIRD])], LDS);
  await until(() => proxy.addressOf("web").host === SECOND);
  expect(await answers(port)).toEqual(["ECONNREFUSED", "two", "two"]);
  expect(new Set(listen.mock.calls.map(([{ host }]) => host))).toEqual(new Set([THIRD]));
});

test("a listener is rejected whole if one address cannot be had, and the old one stays", async () => {
  const { port, proxy } = await start();
  const taken = createServer().listen(port, "127.0.0.4");
  onTestFinished(() => void taken.close());
  await once(taken, "listening");
  const rejected = [
    [[saying("two", port, [FIRST, THIRD, "127.0.0.4"])], `cannot bind 127.0.0.4:${port}`],
    [[saying("two", port, [FIRST, SECOND, SECOND])], "listed twice"],
    [[saying("one", port, [FIRST, SECOND]), saying("two", port, [THIRD, SECOND], "other")], "already used by listener"],
  ];
  for (const [resources, reason] of rejected) {
    expect(JSON.stringify((await push(proxy, resources, LDS)).error)).toContain(reason);
    expect(await answers(port)).toEqual(["one", "one", "ECONNREFUSED"]);
  }
});

test("each address with port 0 gets a port of its own, and keeps it", async () => {
  const proxy = await startDynamicProxy([saying("one", 0, [FIRST, FIRST])]);
  const ports = async () => (await proxy.admin("/listeners")).body.match(/\d+$/gm).map(Number);
  const before = await ports();
  expect(new Set(before).size).toBe(2);
  await push(proxy, [saying("two", 0, [FIRST, FIRST])], LDS);
  expect(await ports()).toEqual(before);
  for (const port of before) expect(await ask(port, FIRST)).toBe("two");
});
