import { once } from "node:events";
import { PassThrough } from "node:stream";
import { upgrade } from "undici";
import { expect, test } from "vitest";
import { FAULT, filter, router, until } from "../support/proxy.ts";
import { acceptUpgrades, get, joinMesh, orders, startStreamingBackend, textOf } from "./rig.ts";

/** `/` answers, `/part` begins to, `/fail` gives a 503, and any other path never answers. */
async function start(config) {
  const paths = [];
  const backend = await startStreamingBackend((request, response) => {
    paths.push(request.url);
    if (request.url === "/") response.end("ok");
    if (request.url === "/part") response.write("part");
    if (request.url === "/fail") response.writeHead(503).end();
  });
  const dispatcher = await joinMesh(orders(backend.port, { single: true, ...config }));
  async function expectIdle() {
    await until(() => backend.open.size === 0);
    expect(await textOf(dispatcher)).toBe("ok");
    await dispatcher.close();
  }
  return { ...backend, paths, dispatcher, expectIdle, controller: new AbortController() };
}

const ABORTED = { name: "AbortError" };

test("abort during upload", async () => {
  const { dispatcher, controller, open, expectIdle } = await start();
  const body = new PassThrough();
  body.write("start");
  const sent = get(dispatcher, { path: "/hold", method: "POST", body, signal: controller.signal });
  await until(() => open.size === 1);
  expect((await get(dispatcher)).statusCode).toBe(503);
  controller.abort();
  await expect(sent).rejects.toMatchObject(ABORTED);
  expect(body.destroyed).toBe(true);
  await expectIdle();
});

test("a body that fails cuts its request", async () => {
  const { dispatcher, open, expectIdle } = await start();
  const body = new PassThrough();
  body.write("start");
  const sent = get(dispatcher, { path: "/hold", method: "POST", body });
  await until(() => open.size === 1);
  body.destroy(new Error("disk failed"));
  await expect(sent).rejects.toThrow("disk failed");
  await expectIdle();
});

test("abort during a filter's wait", async () => {
  const delay = { header_delay: {}, percentage: { numerator: 100 } };
  const filters = [filter("fault", FAULT, { delay, max_active_faults: 1 }), router()];
  const { dispatcher, controller, paths, expectIdle } = await start({ filters });
  const headers = { "x-envoy-fault-delay-request": "60000" };
  const sent = fetch("http://orders/hold", { dispatcher, headers, signal: controller.signal });
  // The one fault is taken, so this request is not delayed.
  await textOf(dispatcher);
  expect(await textOf(dispatcher, { headers })).toBe("ok");
  controller.abort();
  await expect(sent).rejects.toMatchObject(ABORTED);
  await expect(get(dispatcher, { headers, headersTimeout: 50 })).rejects.toThrow("Headers Timeout");
  await expectIdle();
  expect(paths).not.toContain("/hold");
});

test("abort during back-off", async () => {
  const retry_policy = { retry_on: "5xx", retry_back_off: { base_interval: "100000s" } };
  const { dispatcher, controller, paths, expectIdle } = await start({ action: { retry_policy } });
  const sent = fetch("http://orders/fail", { dispatcher, signal: controller.signal });
  await until(() => paths.length === 1);
  expect(await textOf(dispatcher)).toBe("ok");
  // The one retry is taken, so this request gets none.
  expect((await get(dispatcher, { path: "/fail" })).statusCode).toBe(503);
  controller.abort();
  await expect(sent).rejects.toMatchObject(ABORTED);
  await expect(get(dispatcher, { path: "/fail", headersTimeout: 200 })).rejects.toThrow("Headers Timeout");
  await expectIdle();
});

test("abort during download", async () => {
  const { dispatcher, controller, expectIdle } = await start();
  const response = await fetch("http://orders/part", { dispatcher, signal: controller.signal });
  controller.abort();
  await expect(response.text()).rejects.toMatchObject(ABORTED);
  await expectIdle();
});

test("abort of an upgrade, before and after it is accepted", async () => {
  const { dispatcher, controller, server, open, expectIdle } = await start();
  const options = { dispatcher, protocol: "websocket" };
  const unanswered = upgrade("http://orders/hold", { ...options, signal: controller.signal });
  await until(() => open.size === 1);
  controller.abort();
  await expect(unanswered).rejects.toMatchObject(ABORTED);
  const sockets = acceptUpgrades(server, (socket) => socket.resume());
  (await upgrade("http://orders/", options)).socket.destroy();
  await until(() => sockets.size === 0);
  await expectIdle();
});

test("bodyTimeout ends a response that has stalled", async () => {
  const { dispatcher, expectIdle } = await start();
  await expect(textOf(dispatcher, { path: "/part", bodyTimeout: 20 })).rejects.toThrow("Body Timeout");
  await expectIdle();
});

test("close waits for requests in flight, and refuses new ones", async () => {
  const { dispatcher, open } = await start();
  const { body } = await get(dispatcher, { path: "/part" });
  const closed = dispatcher.close();
  await expect(get(dispatcher)).rejects.toMatchObject({ code: "UND_ERR_CLOSED" });
  for (const response of open) response.end(" and the rest");
  expect(await body.text()).toBe("part and the rest");
  await closed;
});

test("destroy cuts requests and tunnels", async () => {
  const { dispatcher, server, open } = await start({ single: false });
  acceptUpgrades(server, (socket) => socket.resume());
  const { socket } = await upgrade("http://orders/", { dispatcher, protocol: "websocket" });
  const { body } = await get(dispatcher, { path: "/part" });
  const failures = Promise.all([once(socket, "error"), once(body, "error")]);
  await dispatcher.destroy();
  expect((await failures).map(([error]) => error.code)).toEqual(["UND_ERR_DESTROYED", "UND_ERR_DESTROYED"]);
  await expect(get(dispatcher)).rejects.toMatchObject({ code: "UND_ERR_DESTROYED" });
  await until(() => open.size === 0);
});
