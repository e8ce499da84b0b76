import { Agent } from "node:http";
import { expect, it, onTestFinished } from "vitest";
import { assignment, edsCluster, resource, route, send, startBackend, until } from "../support/proxy.ts";
import { CDS, EDS, LDS, RDS, SLOW, startMesh } from "./rig.ts";

const says = (body) => ({ match: { prefix: "/says" }, direct_response: { status: 200, body } });

it("waits for the slowest worker before it is ready or ACKs", SLOW, async () => {
  const mesh = await startMesh('if (process.env.WORKER === "1") process.kill(process.pid, "SIGSTOP");');
  const [, { pid }] = await mesh.workers();
  const answers = [];
  mesh.server.on("answer", (answer) => answers.push(answer));
  try {
    await until(() => mesh.server.requests.length > 0, 40_000);
    await until(async () => (await mesh.admin("/init_dump")).body.includes("CDS"));
    expect((await mesh.admin("/ready")).status).toBe(503);
    expect(answers).toEqual([]);
  } finally {
    await until(async () => process.kill(pid, "SIGCONT") && answers.length > 0, 40_000);
  }
  await mesh.ready();
  expect(await mesh.fromBoth("/worker")).toEqual(["0", "1"]);

  await mesh.server.answered(RDS);
  process.kill(pid, "SIGSTOP");
  answers.length = 0;
  try {
    mesh.server.set(mesh.config({ routes: [says({ inline_string: "new" })] }));
    for (let look = 0; look < 50; look++) await mesh.workers();
    expect(answers.filter(({ version }) => version === mesh.server.versionOf(RDS))).toEqual([]);
  } finally {
    process.kill(pid, "SIGCONT");
  }
  expect((await mesh.server.answered(RDS)).error).toBeUndefined();
  expect(await mesh.fromBoth("/says")).toEqual(["new", "new"]);
});

it("NACKs what one worker refuses, and leaves all on the last good version", SLOW, async () => {
  const mesh = await startMesh(
    'process.env.GREETING = "hi"; if (process.argv[2] === "1") delete process.env.GREETING;',
  );
  mesh.server.set(mesh.config({ routes: [says({ inline_string: "good" })] }));
  await mesh.ready();
  const { version } = await mesh.server.answered(RDS);

  mesh.server.set(mesh.config({ routes: [says({ environment_variable: "GREETING" })] }));
  expect((await mesh.server.answered(RDS)).error).toMatch(/worker 1: .*GREETING is not set/);
  expect(await mesh.fromBoth("/says")).toEqual(["good", "good"]);
  expect(await mesh.workers()).toMatchObject(Array(2).fill({ restarts: 0, versions: { [RDS]: version } }));
  expect((await mesh.admin("/config_dump")).body).toContain('"good"');
});

it("fails no request while every type changes under load", SLOW, async () => {
  const mesh = await startMesh();
  await mesh.ready();
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const outcomes = new Set();
  let running = true;
  const load = [agent, agent, false, false].map(async (agent) => {
    while (running) outcomes.add(await send(mesh.port, { agent }).then(({ status }) => status, String));
  });
  try {
    for (let round = 0; round < 12; round++) {
      const name = `app-${round}`;
      const { port } = await startBackend((_seen, response) => response.end(name));
      // A new name passes the socket to another listener.
      const web = { name: `web-${round >> 1}`, manager: { server_name: name } };
      const added = [resource.cluster(edsCluster(name)), resource.endpoints(assignment(name, [port]))];
      mesh.server.set([...mesh.config({ routes: [route(name)], web }), ...added]);
      await until(async () => (await mesh.fromBoth()).every((body) => body === name));
      for (const type of [CDS, EDS, LDS, RDS]) expect((await mesh.server.answered(type)).error).toBeUndefined();
    }
  } finally {
    running = false;
    await Promise.all(load);
  }
  expect([...outcomes]).toEqual([200]);

  mesh.server.set([]);
  await mesh.server.answered(LDS);
  await expect(send(mesh.port)).rejects.toMatchObject({ code: "ECONNREFUSED" });
});
