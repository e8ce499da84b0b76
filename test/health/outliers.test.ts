import { expect, test } from "vitest";
import { closedPort } from "../support/proxy.ts";
import { healthOf, sendMany, startHosts, startProtected } from "./rig.ts";

const [UP, DOWN] = ["HEALTHY", "UNHEALTHY"];
const detecting = (fields) => ({ outlier_detection: { max_ejection_percent: 50, interval: "1s", ...fields } });

test("consecutive 5xx eject a host, for longer each time and up to a cap", async () => {
  const hosts = await startHosts(2);
  hosts[0].status = 500;
  const times = { consecutive_5xx: 2, base_ejection_time: "10s", max_ejection_time: "25s" };
  const proxy = await startProtected(hosts, detecting(times));
  for (const seconds of [10, 20, 25]) {
    hosts[0].requests.length = 0;
    await sendMany(proxy, 8);
    expect(hosts[0].requests).toHaveLength(2);
    proxy.clock.advance((seconds - 1) * 1000);
    expect(await healthOf(proxy)).toEqual([DOWN, UP]);
    proxy.clock.advance(1000);
    expect(await healthOf(proxy)).toEqual([UP, UP]);
  }
});

test("jitter lengthens an ejection", async () => {
  const hosts = await startHosts(2);
  hosts[0].status = 500;
  const times = { consecutive_5xx: 1, base_ejection_time: "10s", max_ejection_time_jitter: "8s" };
  const proxy = await startProtected(hosts, detecting(times), { random: () => 0.5 });
  await sendMany(proxy, 2);
  proxy.clock.advance(13_000);
  expect(await healthOf(proxy)).toEqual([DOWN, UP]);
  proxy.clock.advance(1000);
  expect(await healthOf(proxy)).toEqual([UP, UP]);
});

const gateway = { enforcing_consecutive_5xx: 0, enforcing_consecutive_gateway_failure: 100 };
const split = { split_external_local_origin_errors: true };
test.each([
  ["enforcing is 0", 500, { enforcing_consecutive_5xx: 0 }, UP],
  ["the share is too small", 500, { max_ejection_percent: 49 }, UP],
  ["one may always go", 500, { max_ejection_percent: 0, always_eject_one_host: true }, DOWN],
  ["a 500 is no gateway failure", 500, gateway, UP],
  ["a 502 is one", 502, gateway, DOWN],
  ["a refused connection counts as a 5xx", "closed", {}, DOWN],
  ["split, it does not", "closed", { ...split, enforcing_consecutive_local_origin_failure: 0 }, UP],
  ["split, it has a rule of its own", "closed", { ...split, enforcing_consecutive_5xx: 0 }, DOWN],
])("%s", async (_name, status, fields, health) => {
  const hosts = await startHosts(2);
  if (status === "closed") hosts[0] = { port: await closedPort() };
  else hosts[0].status = status;
  const proxy = await startProtected(hosts, detecting(fields));
  await sendMany(proxy, 10);
  expect(await healthOf(proxy)).toEqual([health, UP]);
});

test.each([
  ["success rate", { success_rate_request_volume: 2 }, DOWN],
  ["success rate with too little volume", { success_rate_request_volume: 3 }, UP],
  ["failure percentage", { failure_percentage_request_volume: 2, enforcing_failure_percentage: 100 }, DOWN],
  ["failure percentage, unenforced", { failure_percentage_request_volume: 2 }, UP],
])("%s is judged at the end of an interval", async (_name, fields, health) => {
  const hosts = await startHosts(5);
  hosts[0].status = 500;
  const proxy = await startProtected(hosts, detecting(fields));
  await sendMany(proxy, 10);
  expect(await healthOf(proxy)).toEqual([UP, UP, UP, UP, UP]);
  proxy.clock.advance(1000);
  expect(await healthOf(proxy)).toEqual([health, UP, UP, UP, UP]);
});

test.each([
  ["14", "application/grpc", DOWN],
  ["5", "application/grpc", UP],
  ["14", "text/plain", UP],
])("grpc-status %s in answer to %s leaves a host %s", async (code, type, health) => {
  const hosts = await startHosts(2);
  hosts[0].headers = { "grpc-status": code };
  const proxy = await startProtected(hosts, detecting({ consecutive_5xx: 1 }));
  for (let i = 0; i < 2; i++) await proxy.send({ method: "POST", headers: { "content-type": type } });
  expect(await healthOf(proxy)).toEqual([health, UP]);
});
