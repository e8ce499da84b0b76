import { randomInt } from "node:crypto";
import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { bootstrap } from "../../test/interop/support/resources.ts";
import { makeAuthority } from "../../test/support/certificates.ts";
import { sendHttp1 } from "../bench/client.ts";
import { ControlPlane } from "../bench/control-plane.ts";
import { table } from "../bench/page.ts";
import { cpuMicroseconds } from "../bench/proc.ts";
import type { Rig } from "../bench/rig.ts";
import { Backend } from "./backend.ts";
import { SoakConfig } from "./config.ts";
import { count, type Finding } from "./finding.ts";
import { Ledger } from "./ledger.ts";
import { levelling, MEASURES, type Sample } from "./levelling.ts";
import { runLoad } from "./load.ts";
import { stampsIn } from "./requests.ts";
import { WatchedProxy } from "./watched-proxy.ts";

const CHANGE_EVERY_MS = 250;
const OUTAGE_EVERY_MS = 30_000;
const OUTAGE_MS = 4000;
const KILL_BACKEND_EVERY_MS = 20_000;
const SCRAPE_EVERY_MS = 5000;
const SAMPLES = 20;
const SETTLE_LIMIT_MS = 30_000;

/** Asks until there is nothing to complain of, and returns what is left at the limit. */
async function settled(complaints: () => Promise<string[]>): Promise<string[]> {
  for (const deadline = performance.now() + SETTLE_LIMIT_MS; ; await sleep(200)) {
    const found = await complaints();
    if (found.length === 0 || performance.now() > deadline) return found;
  }
}

function judgeSamples(samples: Map<string, Sample>[]): { figures: string; misses: string[] } {
  const misses: string[] = [];
  const rows = [...(samples[0]?.keys() ?? [])].map((name) => [
    name,
    ...MEASURES.map(({ key, label, allowed }) => {
      const values = samples.map((sample) => sample.get(name)?.[key] ?? Number.NaN);
      const { middle, last, level } = levelling(values, allowed);
      if (!level) misses.push(`${name}: "${label}" did not level off: ${values.map(count).join(" ")}`);
      return [middle, last].map((value) => (key === "heap" ? value.toFixed(1) : count(value))).join(" → ");
    }),
  ]);
  return { figures: table([["Middle third → last third", ...MEASURES.map(({ label }) => label)], ...rows]), misses };
}

export async function mixedTraffic(rig: Rig): Promise<Finding> {
  const durationMs = rig.settings.seconds * 1000;
  const backends: Backend[] = [];
  for (const number of [0, 1, 2, 3]) backends.push(await Backend.start(rig, number));
  const ports = { web: await rig.freePort(), tls: await rig.freePort(), tcp: await rig.freePort() };
  const authority = await makeAuthority("soak");
  const certificates = await Promise.all(["a", "b"].map((name) => authority.issue(name, { ip: ["127.0.0.1"] })));
  const logPath = rig.write("access.log", "");
  const config = new SoakConfig({ ports, backends: backends.map((backend) => backend.ports), certificates, logPath });
  let plane = await ControlPlane.start(rig, await rig.freePort());
  await plane.replace(config.resources());
  const proxy = await WatchedProxy.start(rig, bootstrap(plane.xdsPort, 0));

  const ledger = new Ledger();
  const samples: Map<string, Sample>[] = [];
  const done = { outages: 0, backendKills: 0 };
  const start = performance.now();
  const running = (): boolean => performance.now() - start < durationMs;
  const reach = (fraction: number): Promise<void> =>
    sleep(Math.max(0, start + fraction * durationMs - performance.now()));
  async function every(intervalMs: number, act: () => Promise<unknown>): Promise<void> {
    while (performance.now() + intervalMs < start + durationMs) await sleep(intervalMs).then(act);
  }
  async function changeConfig(): Promise<void> {
    config.change();
    await plane.replace(config.resources());
    if (performance.now() - start < (done.outages + 1) * OUTAGE_EVERY_MS) return;
    await plane.program.stop();
    await sleep(OUTAGE_MS);
    plane = await ControlPlane.start(rig, plane.xdsPort);
    await plane.replace(config.resources());
    done.outages++;
  }
  async function killBackend(): Promise<void> {
    await ledger.excusing(() => backends[randomInt(backends.length)].restart());
    done.backendKills++;
  }
  /** The worker dies early, so that its replacement has warmed up by the first sample. */
  async function killWorkerThenSample(): Promise<number> {
    await reach(0.05);
    await ledger.excusing(() => proxy.killWorker());
    await reach(1 / 3);
    const [since, cpu] = [performance.now(), cpuMicroseconds(proxy.pid)];
    for (let index = 0; index < SAMPLES; index++) {
      await reach((1 + (2 * index) / SAMPLES) / 3);
      samples.push(await proxy.sample());
    }
    return (cpuMicroseconds(proxy.pid) - cpu) / 1000 / (performance.now() - since);
  }
  async function staleConfig(): Promise<string[]> {
    const { fields } = await sendHttp1(ports.web, "/a");
    return stampsIn(fields["x-stamp"]).join() === config.newestStamps("/a") ? [] : ["the last config is not in effect"];
  }

  const [{ left, moved }, cores] = await Promise.all([
    runLoad(ports, authority.cert, config, ledger, running),
    killWorkerThenSample(),
    every(CHANGE_EVERY_MS, changeConfig),
    every(KILL_BACKEND_EVERY_MS, killBackend),
    every(SCRAPE_EVERY_MS, () => proxy.admin("/stats/prometheus")),
  ]);

  const levels = judgeSamples(samples);
  const restarts = (await proxy.workers()).reduce((total, worker) => total + worker.restarts, 0);
  const logBytes = statSync(logPath).size;
  const tallies = [...ledger.tallies].map(([kind, { right, nearKill, failed, wrong }]) => [
    kind,
    ...[right, nearKill, failed, wrong].map(count),
  ]);
  return {
    title: "Mixed traffic",
    figures: [
      `${rig.settings.seconds / 60} minutes, with ${count(config.changes)} config changes, ${done.outages} control-plane outages, ${done.backendKills} killed backends, 1 killed worker and ${count(left)} clients that left early. The proxy used ${cores.toFixed(2)} cores and logged ${(logBytes / 1e6).toFixed(1)} MB. HTTP/2 requests that moved to a new connection unsent: ${moved}.`,
      table([["Traffic", "Right", "Failed near a kill", "Failed otherwise", "Wrong"], ...tallies]),
      levels.figures,
    ],
    misses: [
      ...ledger.misses(),
      ...levels.misses,
      ...(restarts === 1 ? [] : [`workers restarted ${restarts} times, for one kill`]),
      ...(logBytes > 0 ? [] : ["the access log is empty"]),
      ...(await settled(staleConfig)),
      ...(await settled(() => proxy.busyGauges())).map((gauge) => `with no client left, ${gauge}`),
    ],
  };
}
