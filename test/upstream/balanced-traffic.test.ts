import { spawn } from "node:child_process";
import { once } from "node:events";
import { Agent } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { balancedCluster, dropping } from "../support/balancing.ts";
import {
  cluster,
  listener,
  loopback,
  route,
  routeTable,
  seededRandom,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
} from "../support/proxy.ts";

const CLIENTS = 16;
const REQUESTS = 600;
const KILL_AFTER = 200;

// It ends with its standard input, so that it cannot outlive the test.
const BACKEND = `
  const server = require("node:http").createServer((_, response) => setTimeout(() => response.end("victim"), 2));
  server.listen(0, "127.0.0.1", () => console.log(String(server.address().port)));
  process.stdin.resume().on("end", () => process.exit());
`;

const RETRIES = {
  retry_on: "connect-failure,reset",
  retry_host_predicate: [
    { name: "previous", typed_config: typed("envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate") },
  ],
  host_selection_retry_max_attempts: 30,
};

const proxyFor = (backends, action) =>
  startTestProxy(
    staticBootstrap([listener({ routes: routeTable("routes", [route("backends", action)]) })], [backends]),
    {
      random: seededRandom(1),
    },
  );

/** Sends load to three backends, kills one on the way, and counts the answers by backend or by failing status. */
async function killOneUnderLoad(lb_policy, retry_policy) {
  const victim = spawn(process.execPath, ["-e", BACKEND]);
  onTestFinished(() => void victim.kill("SIGKILL"));
  const [victimPort] = await once(victim.stdout, "data");
  const others = await Promise.all(["a", "b"].map((name) => startBackend((_, response) => response.end(name))));
  const ports = [Number(victimPort), ...others.map(({ port }) => port)];
  // The default of 3 retries at once is fewer than the requests that one death can cut.
  const circuit_breakers = { thresholds: [{ max_retries: CLIENTS }] };
  const proxy = await proxyFor(cluster("backends", ports, { lb_policy, circuit_breakers }), { retry_policy });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const answers = {};
  let sent = 0;
  const client = async () => {
    while (sent < REQUESTS) {
      if (++sent === KILL_AFTER) victim.kill("SIGKILL");
      const { status, body } = await proxy.send({ agent, body: "payload" });
      const key = status === 200 ? body : status;
      answers[key] = (answers[key] ?? 0) + 1;
    }
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return answers;
}

test.each(["ROUND_ROBIN", "LEAST_REQUEST"])(
  "%s: with retries, no request fails when one of three backends is killed",
  async (policy) => {
    const answers = await killOneUnderLoad(policy, RETRIES);
    expect(Object.keys(answers).sort()).toEqual(["a", "b", "victim"]);
    expect(answers.a + answers.b + answers.victim).toBe(REQUESTS);
  },
);

test("without retries, the same death fails requests", async () => {
  expect((await killOneUnderLoad("ROUND_ROBIN"))[503]).toBeGreaterThan(100);
});

test("a drop overload refuses its share of requests, which are not retried", async () => {
  const backend = await startBackend();
  const backends = balancedCluster("backends", () => loopback(backend.port), ["a"], dropping(30));
  const proxy = await proxyFor(backends, { retry_policy: { retry_on: "5xx" } });
  const dropped = [];
  for (let sent = 0; sent < 200; sent++) {
    const response = await proxy.send();
    if (response.status !== 200) dropped.push(response);
  }
  expect(dropped[0]).toMatchObject({
    status: 503,
    body: "drop overload",
    headers: { "x-envoy-drop-overload": "true" },
  });
  expect(Math.abs(dropped.length - 60)).toBeLessThan(20);
  expect(backend.requests).toHaveLength(200 - dropped.length);
});
