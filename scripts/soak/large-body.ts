import { once } from "node:events";
import { get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { peakResidentMebibytes, residentMebibytes } from "../bench/proc.ts";
import type { Rig } from "../bench/rig.ts";
import { count, type Finding } from "./finding.ts";
import { PATTERN } from "./large-body-pattern.ts";
import { startPlainProxy } from "./plain-proxy.ts";

const BYTES = 5e9;
const BYTES_PER_MS = 125_000;
const STALL_EVERY_BYTES = 1e9;
const STALL_MS = 3000;
const TIME_LIMIT_MS = 300_000;
const ALLOWED_GROWTH_MEBIBYTES = 100;

export async function largeBody(rig: Rig): Promise<Finding> {
  const { port, pid } = await startPlainProxy(rig);
  const before = residentMebibytes(pid);
  const twice = Buffer.concat([PATTERN, PATTERN]);
  const start = performance.now();
  const request = get({
    host: "127.0.0.1",
    port,
    headers: { "x-bytes": BYTES },
    agent: false,
    signal: AbortSignal.timeout(TIME_LIMIT_MS),
  });
  const [response] = await once(request, "response");
  let received = 0;
  let intact = true;
  for await (const chunk of response) {
    const offset = received % PATTERN.length;
    intact &&= twice.subarray(offset, offset + chunk.length).equals(chunk);
    received += chunk.length;
    const due = start + received / BYTES_PER_MS + Math.floor((received - 1) / STALL_EVERY_BYTES) * STALL_MS;
    if (due > performance.now()) await sleep(due - performance.now());
  }
  const peak = peakResidentMebibytes(pid);
  return {
    title: "A large body",
    figures: [
      `${count(received)} bytes arrived in ${count((performance.now() - start) / 1000)} s. Resident memory was ${count(before)} MiB before and ${count(peak)} MiB at its peak.`,
    ],
    misses: [
      ...(intact && received === BYTES ? [] : ["the body is not the one that was sent"]),
      ...(peak - before <= ALLOWED_GROWTH_MEBIBYTES ? [] : [`memory grew by ${count(peak - before)} MiB`]),
    ],
  };
}
