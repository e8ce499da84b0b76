import { fileURLToPath } from "node:url";
import { sendHttp1 } from "../bench/client.ts";
import type { Rig } from "../bench/rig.ts";
import { startXdsProxy, type XdsProxy } from "../bench/xds-proxy.ts";
import type { Sample } from "./levelling.ts";

const PROBE = fileURLToPath(new URL("probe.cjs", import.meta.url));
// An outage can fall between a route and its new cluster, so the route must wait for longer than one lasts.
const FLAGS = ["--concurrency", "2", "--drain-time-s", "5", "--drain-strategy", "immediate", "--route-wait-s", "60"];
const ACTIVE_GAUGE = /^(http\.(web|tls)\.downstream_(cx|rq)|cluster\.(?!xds\.)[^.]+\.upstream_rq)_active: /;

interface Worker {
  id: number;
  pid: number;
  ready: boolean;
  restarts: number;
}

/** A primary and two workers, each with the probe loaded. */
export class WatchedProxy {
  readonly #proxy: XdsProxy;

  private constructor(proxy: XdsProxy) {
    this.#proxy = proxy;
  }

  static async start(rig: Rig, bootstrap: object): Promise<WatchedProxy> {
    const nodeArgs = ["--expose-gc", "--expose-internals", "--require", PROBE];
    return new WatchedProxy(
      await startXdsProxy(rig, "Nuncio", bootstrap, { flags: FLAGS, nodeArgs, unpinned: true, pollMs: 50 }),
    );
  }

  get pid(): number {
    return this.#proxy.program.pid;
  }

  async admin(path: string): Promise<string> {
    const { status, body } = await sendHttp1(this.#proxy.adminPort, path);
    if (status !== 200) throw new Error(`${path} answered ${status}`);
    return body.toString();
  }

  async workers(): Promise<Worker[]> {
    return JSON.parse(await this.admin("/workers")).workers;
  }

  /** Resolves when the replacement takes connections. */
  async killWorker(): Promise<void> {
    const [victim] = await this.workers();
    if (!victim) throw new Error("the proxy has no worker");
    process.kill(victim.pid, "SIGKILL");
    const replaced = async (): Promise<boolean> =>
      (await this.workers()).some(({ id, pid, ready }) => id === victim.id && pid !== victim.pid && ready);
    await this.#proxy.program.until("the worker was replaced", replaced, 50);
  }

  /** One process at a time, as each stops to collect garbage. */
  async sample(): Promise<Map<string, Sample>> {
    const { program } = this.#proxy;
    const workers = (await this.workers()).map(({ id, pid }) => [`Worker ${id}`, pid] as const);
    const samples = new Map<string, Sample>();
    for (const [name, pid] of [["Primary", this.pid] as const, ...workers]) {
      program.stdout = "";
      process.kill(pid, "SIGUSR2");
      await program.until(`${name} was sampled`, () => program.stdout.endsWith("\n"), 10);
      samples.set(name, JSON.parse(program.stdout));
    }
    return samples;
  }

  /** The gauges that count an open client connection or request. */
  async busyGauges(): Promise<string[]> {
    const gauges = (await this.admin("/stats")).split("\n").filter((line) => ACTIVE_GAUGE.test(line));
    if (gauges.length === 0) throw new Error("/stats has no gauge of active requests");
    return gauges.filter((line) => !line.endsWith(": 0"));
  }
}
