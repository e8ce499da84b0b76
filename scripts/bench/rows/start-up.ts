import { setTimeout as sleep } from "node:timers/promises";
import { startOrigin } from "../origin.ts";
import { residentMebibytes } from "../proc.ts";
import type { Program } from "../program.ts";
import type { Contender, Row } from "../row.ts";
import { staticConfig } from "../static-config.ts";
import { checkReply, SMALL_REPLIES } from "../workload.ts";
import { startXdsProxy } from "../xds-proxy.ts";

async function idleMemory(program: Program): Promise<number> {
  await sleep(500);
  return residentMebibytes(program.pid);
}

const nuncio: Contender = {
  name: "Nuncio",
  prepare: async (rig) => async () => {
    const origin = await rig.shared(startOrigin);
    const port = await rig.freePort();
    const { program, readyMs } = await startXdsProxy(rig, "Nuncio", staticConfig(port, origin), { yaml: true });
    const memory = await idleMemory(program);
    await checkReply(port, SMALL_REPLIES);
    await program.stop();
    return { ready: readyMs, memory };
  },
};

const bareNode: Contender = {
  name: "Node",
  prepare: async (rig) => async () => {
    const script = rig.write("bare.cjs", 'require("fs").writeSync(1, "ready"); setTimeout(() => {}, 60_000);');
    const program = rig.start([process.execPath, script], "proxy");
    await program.until("it ran", () => program.stdout !== "", 1);
    const ready = performance.now() - program.startedAt;
    const memory = await idleMemory(program);
    await program.stop();
    return { ready, memory };
  },
};

export const START_UP_ROW: Row = {
  name: "start",
  title: "Start with a small static config",
  contenders: [nuncio, bareNode],
  targets: [
    { metric: "ready", of: "Nuncio", to: "Node", atMost: 10 },
    { metric: "memory", of: "Nuncio", to: "Node", atMost: 2.5 },
  ],
};
