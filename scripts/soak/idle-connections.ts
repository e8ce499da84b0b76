import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { cpuMicroseconds, residentMebibytes } from "../bench/proc.ts";
import type { Rig } from "../bench/rig.ts";
import { count, type Finding } from "./finding.ts";
import { expectSame, inTime } from "./ledger.ts";
import { startPlainProxy } from "./plain-proxy.ts";
import { http1Sender } from "./requests.ts";

const CONNECTIONS = 10_000;
const AT_ONCE = 50;
const IDLE_MS = 30_000;
const ALLOWED_KIBIBYTES_EACH = 20;

export async function idleConnections(rig: Rig): Promise<Finding> {
  const { port, pid } = await startPlainProxy(rig);
  const before = residentMebibytes(pid);
  const agents = Array.from({ length: CONNECTIONS }, () => new Agent({ keepAlive: true }));
  const idleSockets = (): unknown[] => agents.map((agent) => Object.values(agent.freeSockets)[0]?.[0]);

  async function askOnEach(round: string): Promise<void> {
    const queue = agents.entries();
    async function ask(): Promise<void> {
      for (const [index, agent] of queue) {
        const { body } = await inTime(http1Sender(port, agent)("/", `${round} ${index}`));
        expectSame("body", body, `0:${round} ${index}`);
      }
    }
    await Promise.all(Array.from({ length: AT_ONCE }, ask));
    // An agent takes its socket back a moment after the body ends.
    await sleep(0);
  }

  try {
    await askOnEach("first");
    const opened = idleSockets();
    const cpu = cpuMicroseconds(pid);
    await sleep(IDLE_MS);
    const percent = (cpuMicroseconds(pid) - cpu) / 10 / IDLE_MS;
    const during = residentMebibytes(pid);
    await askOnEach("second");
    const held = idleSockets().filter((socket, index) => socket && socket === opened[index]).length;
    const each = ((during - before) * 1024) / CONNECTIONS;
    return {
      title: "Idle connections",
      figures: [
        `${count(held)} of ${count(CONNECTIONS)} connections held for ${IDLE_MS / 1000} s and answered again. Resident memory went from ${count(before)} to ${count(during)} MiB, or ${each.toFixed(1)} KiB for each. Holding them took ${percent.toFixed(1)}% of a core.`,
      ],
      misses: [
        ...(held === CONNECTIONS ? [] : [`${count(CONNECTIONS - held)} connections were closed`]),
        ...(each <= ALLOWED_KIBIBYTES_EACH ? [] : [`each connection took ${each.toFixed(1)} KiB`]),
      ],
    };
  } finally {
    for (const agent of agents) agent.destroy();
  }
}
