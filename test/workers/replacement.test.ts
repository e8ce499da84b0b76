import { expect, it } from "vitest";
import { send, startBackend, until } from "../support/proxy.ts";
import { CDS, EDS, SLOW, startMesh } from "./rig.ts";

const replaced = (mesh, id) =>
  until(async () => {
    const worker = (await mesh.workers())[id];
    return worker.ready && worker.restarts === 1 && worker;
  }, 40_000);

it("replaces workers from the primary's cache while the control plane is down", SLOW, async () => {
  const mesh = await startMesh();
  await mesh.ready();
  // The route keeps its cluster in use, though CDS has removed it.
  mesh.server.set(mesh.config().slice(0, 2));
  await mesh.server.answered(CDS);
  await mesh.server.close();
  const before = await mesh.workers();

  for (const { pid } of before) process.kill(pid, "SIGKILL");
  await until(async () => (await mesh.admin("/ready")).status === 503);
  expect(await send(mesh.port)).toMatchObject({ status: 200, body: "ok" });
  for (const { id, pid, versions } of before) {
    const worker = await replaced(mesh, id);
    expect(worker.pid).not.toBe(pid);
    expect(worker.versions).toMatchObject(versions);
  }
  expect(await mesh.fromBoth("/worker")).toEqual(["0", "1"]);
  expect(await mesh.fromBoth()).toEqual(["ok", "ok"]);
  expect((await mesh.admin("/ready")).status).toBe(200);
});

it("ACKs and serves without a worker that is being replaced, which then catches up", SLOW, async () => {
  const mesh = await startMesh();
  await mesh.ready();
  const moved = await startBackend((_seen, response) => response.end("moved"));
  const [{ pid }] = await mesh.workers();

  // The connection that is on its way to the stopped worker goes to the other.
  process.kill(pid, "SIGSTOP");
  const replies = [send(mesh.port), send(mesh.port)];
  await Promise.race(replies).finally(() => process.kill(pid, "SIGKILL"));
  expect(await Promise.all(replies)).toMatchObject([{ status: 200 }, { status: 200 }]);

  const successor = await until(async () => {
    const [worker] = await mesh.workers();
    return worker.restarts === 1 && worker.pid;
  });
  process.kill(successor, "SIGSTOP");
  try {
    mesh.server.set(mesh.config({ endpoints: [moved.port] }));
    expect((await mesh.server.answered(EDS)).error).toBeUndefined();
    expect(await mesh.fromBoth("/worker")).toEqual(["1", "1"]);
    expect((await mesh.admin("/ready")).status).toBe(200);
  } finally {
    process.kill(successor, "SIGCONT");
  }
  expect((await replaced(mesh, 0)).versions[EDS]).toBe(mesh.server.versionOf(EDS));
  expect(await mesh.fromBoth("/worker")).toEqual(["0", "1"]);
  expect(await mesh.fromBoth()).toEqual(["moved", "moved"]);
});
