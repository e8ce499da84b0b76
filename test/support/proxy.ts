import { inject, onTestFinished } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { startProxy } from "../../src/proxy/start-proxy.ts";
import { adsBootstrap } from "./config.ts";
import { send } from "./http.ts";

export * from "./config.ts";
export * from "./http.ts";
export * from "./until.ts";

/** A logger that keeps its lines, each as "level: message". */
export function recordingLog() {
  const lines = [];
  const at = (level) => (message) => void lines.push(`${level}: ${message}`);
  return { lines, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** A repeatable random source (xorshift32). */
export function seededRandom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  return () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
}

/** The real proxy, in this process, for the length of the test. It has warmed unless `wait` is false. */
export async function startTestProxy(bootstrap, { wait = true, ...options } = {}) {
  const log = recordingLog();
  const proxy = await startProxy({ bootstrap, log, http1Codec: inject("http1Codec"), ...options });
  onTestFinished(() => proxy.close());
  if (wait) await proxy.ready;
  const port = (name = "web") => proxy.addressOf(name)?.port;
  return {
    ...proxy,
    logs: log.lines,
    port,
    adminPort: proxy.adminAddress?.port,
    send: (request) => send(port(), request),
    admin: (path, request) => send(proxy.adminAddress.port, { path, ...request }),
  };
}

/** A proxy fed by the embedded ADS server, which is its `server`. */
export async function startDynamicProxy(resources, options) {
  const server = await AdsServer.start({});
  onTestFinished(() => server.close());
  server.set(resources);
  return { ...(await startTestProxy(adsBootstrap(server.port), options)), server };
}
