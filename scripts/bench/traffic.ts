import { fileURLToPath } from "node:url";
import { statusOf } from "./client.ts";
import { runLoad } from "./load.ts";
import { proxyServer, startNginx } from "./nginx.ts";
import { type Origin, startOrigin } from "./origin.ts";
import { installHttpProxy } from "./peers.ts";
import { cpuMicroseconds, residentMebibytes } from "./proc.ts";
import type { Program } from "./program.ts";
import type { Rig } from "./rig.ts";
import type { Contender } from "./row.ts";
import { type Shape, staticConfig } from "./static-config.ts";
import { checkReply, type Workload } from "./workload.ts";
import { startXdsProxy, type XdsOptions } from "./xds-proxy.ts";

/** Node's compiler shares the one core with the requests, so it needs the longer warm-up. */
export const NODE_WARM_UP_SECONDS = 3;
const NATIVE_WARM_UP_SECONDS = 1;

export interface Forwarder {
  warmUpSeconds: number;
  unpinned?: boolean;
  start(rig: Rig, port: number, origin: Origin): Promise<Program>;
}

export function nuncio(shape: Shape = {}, options: XdsOptions = {}): Forwarder {
  return {
    warmUpSeconds: NODE_WARM_UP_SECONDS,
    unpinned: options.unpinned,
    start: async (rig, port, origin) =>
      (await startXdsProxy(rig, "Nuncio", staticConfig(port, origin, shape), options)).program,
  };
}

export function envoy(shape: Shape = {}): Forwarder {
  return {
    warmUpSeconds: NATIVE_WARM_UP_SECONDS,
    start: async (rig, port, origin) => (await startXdsProxy(rig, "Envoy", staticConfig(port, origin, shape))).program,
  };
}

export const nginx: Forwarder = {
  warmUpSeconds: NATIVE_WARM_UP_SECONDS,
  start: (rig, port, origin) => startNginx(rig, "proxy", port, proxyServer(port, origin.http1)),
};

export const httpProxy3: Forwarder = {
  warmUpSeconds: NODE_WARM_UP_SECONDS,
  async start(rig, port, origin) {
    const script = fileURLToPath(new URL("http-proxy-3.mjs", import.meta.url));
    const program = rig.start([process.execPath, script, installHttpProxy(), `${port}`, `${origin.http1}`], "proxy");
    await program.until("it listened", async () => (await statusOf(port, "/")) !== 0);
    return program;
  },
};

interface Setting {
  origin?: (rig: Rig) => Promise<Origin>;
  /** The warm-up is repeated until so many requests have been served. */
  warmUpRequests?: number;
}

/** A proxy in front of the row's origin, measured under load. */
export function traffic(name: string, forwarder: Forwarder, workload: Workload, setting: Setting = {}): Contender {
  const { warmUpSeconds, unpinned = false } = forwarder;
  return {
    name,
    async prepare(rig) {
      const origin = await rig.shared(setting.origin ?? startOrigin);
      const port = await rig.freePort();
      const program = await forwarder.start(rig, port, origin);
      await checkReply(port, workload);
      for (let left = setting.warmUpRequests ?? 1; left > 0; ) {
        left -= (await runLoad(rig, port, workload, warmUpSeconds, unpinned)).requests;
      }
      return async () => {
        await checkReply(port, workload);
        const before = cpuMicroseconds(program.pid);
        const { requests, throughput, p99 } = await runLoad(rig, port, workload, rig.settings.seconds, unpinned);
        const cpu = (cpuMicroseconds(program.pid) - before) / requests;
        const memory = residentMebibytes(program.pid);
        await checkReply(port, workload);
        return { cpu, throughput, p99, memory };
      };
    },
  };
}
