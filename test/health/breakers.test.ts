import { Socket } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { until } from "../support/proxy.ts";
import { startHosts, startProtected } from "./rig.ts";

const limits = (thresholds) => ({ circuit_breakers: { thresholds: [thresholds] } });
const retrying = {
  action: { retry_policy: { retry_on: "5xx", retry_back_off: { base_interval: "2s" } } },
  random: () => 0.5,
};

test.each([
  ["the cluster", { thresholds: [{ max_connections: 1, max_pending_requests: 1 }] }],
  ["a host", { thresholds: [{ max_pending_requests: 1 }], per_host_thresholds: [{ max_connections: 1 }] }],
])("requests queue at the connection limit of %s, and overflow the queue", async (_name, circuit_breakers) => {
  const [host] = await startHosts(1);
  const proxy = await startProtected([host], { circuit_breakers });
  host.status = 0;
  const first = proxy.send();
  await until(() => host.held.length === 1);
  const others = [proxy.send(), proxy.send()];
  expect(await Promise.race(others)).toMatchObject({ status: 503, headers: { "x-envoy-overloaded": "true" } });
  host.status = 200;
  // The queued request must get a new connection when the only one closes.
  host.held[0].writeHead(200, { connection: "close" }).end();
  expect((await Promise.all([first, ...others])).map(({ status }) => status).sort()).toEqual([200, 200, 503]);
});

test("a request that is cut short gives its place back", async () => {
  const [host] = await startHosts(1);
  const proxy = await startProtected([host], limits({ max_requests: 1 }));
  host.status = 0;
  const first = proxy.send();
  await until(() => host.held.length === 1);
  expect((await proxy.send()).body).toContain("overflow");
  host.held[0].destroy();
  await first;
  host.status = 200;
  expect([(await proxy.send()).status, (await proxy.send()).status]).toEqual([200, 200]);
});

test.each([
  ["by default", {}, 3],
  ["under max_retries", limits({ max_retries: 1 }), 1],
  ["under a budget's minimum", limits({ max_retries: 1, retry_budget: { min_retry_concurrency: 2 } }), 2],
])("retries at once are limited %s", async (_name, fields, allowed) => {
  const [host] = await startHosts(1);
  const proxy = await startProtected([host], fields, retrying);
  for (let round = 0; round < 2; round++) {
    host.status = 500;
    const retried = Array.from({ length: allowed }, () => proxy.send());
    await until(() => proxy.clock.dueIn(1000) === allowed);
    expect((await proxy.send()).status).toBe(500);
    host.status = 200;
    proxy.clock.advance(1000);
    expect((await Promise.all(retried)).map(({ status }) => status)).toEqual(Array(allowed).fill(200));
  }
});

test("a retry budget grows with the active requests", async () => {
  const [host] = await startHosts(1);
  const retry_budget = { min_retry_concurrency: 0, budget_percent: { value: 34 } };
  const proxy = await startProtected([host], limits({ retry_budget }), retrying);
  host.status = 500;
  expect((await proxy.send()).status).toBe(500);
  host.status = 0;
  const held = [proxy.send(), proxy.send(), proxy.send()];
  await until(() => host.held.length === 3);
  host.status = 500;
  const retried = proxy.send();
  await until(() => proxy.clock.dueIn(1000));
  host.status = 200;
  proxy.clock.advance(1000);
  expect((await retried).status).toBe(200);
  for (const response of host.held) response.end();
  await Promise.all(held);
});

test("tcp_keepalive is set on upstream sockets", async () => {
  const setKeepAlive = vi.spyOn(Socket.prototype, "setKeepAlive");
  onTestFinished(() => setKeepAlive.mockRestore());
  const proxy = await startProtected(await startHosts(1), {
    upstream_connection_options: { tcp_keepalive: { keepalive_time: 77 } },
  });
  await proxy.send();
  expect(setKeepAlive).toHaveBeenCalledWith(true, 77_000);
});
