import { createHash } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import fc from "fast-check";
import { expect, it } from "vitest";
import { startProxy } from "../../src/proxy/start-proxy.ts";
import { decodeState, encodeState, UnusableStateError } from "../../src/runtime/state/state-format.ts";
import { NODE, newStateDir, startServer, stateFileIn } from "../state/rig.ts";
import { adsBootstrap, recordingLog, send, startBackend, startTestProxy, until } from "../support/proxy.ts";
import { budget, TIME_LIMIT } from "./budget.ts";
import { FEW_BYTES, INTERNAL_ERROR, spliced } from "./config-mutation.ts";
import { clusterSeeds, LISTENER, ROUTES } from "./config-seeds.ts";

const signed = (content) =>
  Buffer.concat([content, Buffer.from(`sha256 ${createHash("sha256").update(content).digest("hex")}\n`)]);
const fileOf = (groups) => Buffer.from([...encodeState(NODE, groups)].join(""));
const SYNTAX = fc.constantFrom(...'{}[],:"\\\n\0-9', "", "null", "1e999", "\nnull\n", '"__proto__":1,', '"name":1,');

it("reads a damaged file or calls it unusable, even when its checksum is right", TIME_LIMIT, () => {
  const resources = new Map([["__proto__", Buffer.from("abc")]]);
  const group = { source: "ads", type: "a", version: "1", savedAt: 1, resources, absent: ["b"], withheld: [] };
  const file = fileOf([group, group]);
  const content = file.subarray(0, file.lastIndexOf("sha256"));
  const property = fc.property(fc.oneof(spliced(file, FEW_BYTES), spliced(content, SYNTAX).map(signed)), (damaged) => {
    let groups = [];
    try {
      groups = decodeState(damaged, NODE);
    } catch (error) {
      expect(error).toBeInstanceOf(UnusableStateError);
    }
    expect(decodeState(fileOf(groups), NODE)).toEqual(groups);
  });
  fc.assert(property, budget(1000));
});

it("starts from damaged saved routes, and then serves the control plane's", TIME_LIMIT, async () => {
  const resources = [LISTENER, ROUTES, clusterSeeds((await startBackend()).port)[0]];
  const server = await startServer(resources);
  const stateDir = await newStateDir();
  const bootstrap = adsBootstrap(server.port);
  const first = await startTestProxy(bootstrap, { stateDir });
  await first.close();
  const groups = decodeState(await readFile(stateFileIn(stateDir)), NODE);
  // A route table holds no address, so no damage to it can lead anywhere else.
  const routes = groups.find(({ resources }) => resources.has("routes"));
  const damage = fc.record(
    {
      resources: spliced(routes.resources.get("routes"), FEW_BYTES).map((bytes) => new Map([["routes", bytes]])),
      version: fc.string(),
      savedAt: fc.constantFrom(0, -1, 8e15, 0.5),
      absent: fc.subarray(["routes", "*", "__proto__"]),
      withheld: fc.subarray(["routes", "*", ""]),
    },
    { requiredKeys: ["resources"] },
  );
  const property = fc.asyncProperty(damage, async (fields) => {
    await writeFile(
      stateFileIn(stateDir),
      fileOf(groups.map((group) => (group === routes ? { ...group, ...fields } : group))),
    );
    const log = recordingLog();
    const proxy = await startProxy({ bootstrap, stateDir, log });
    try {
      await until(async () => (await send(proxy.addressOf("web").port)).status === 200);
    } finally {
      await proxy.close();
    }
    expect(log.lines.filter((line) => INTERNAL_ERROR.test(line))).toEqual([]);
  });
  await fc.assert(property, { ...budget(4), endOnFailure: true });
});
