import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildBootstrap, envoyAddress, LOOPBACK, listenerPath, upstreamSpecs } from "./bootstrap.ts";
import { sendHttp1, sendHttp2, sendRaw } from "./clients.ts";
import { mask } from "./mask.ts";
import type { ConfigCase, Request, Scenario } from "./scenario.ts";
import { scriptUpstreams, startUpstreams } from "./upstreams.ts";

const newFolder = () => mkdtempSync(join(tmpdir(), "differential-"));

async function send(address, upstreams, request: Request) {
  if (request.run) return { result: await request.run({ address, upstreams }) };
  if (request.raw !== undefined) return sendRaw(address, request);
  return request.protocol === "http2" ? sendHttp2(address, request) : sendHttp1(address, request);
}

/** One proxy with upstreams of its own, so that both sides can run a case at once. */
export async function startSide(proxy, scenario: Scenario) {
  const folder = newFolder();
  const upstreams = await startUpstreams(scenario, folder);
  const release = () => {
    for (const upstream of Object.values(upstreams)) upstream.close();
    rmSync(folder, { recursive: true });
  };
  const bootstrap = buildBootstrap(scenario, upstreams, folder);
  const running = await proxy.start(bootstrap, folder).catch((error) => {
    release();
    throw error;
  });
  const { family = "ipv4" } = scenario;
  const path = listenerPath(folder);
  const address =
    family === "unix" ? { path, socketPath: path } : { host: LOOPBACK[family], port: running.portOf("web") };
  const each = (read) => Object.entries(upstreams).map(([name, upstream]) => [name, read(upstream)]);
  const ports = [["listener", address.port], ...each((upstream) => upstream.port)];
  const configText = JSON.stringify(bootstrap);

  return {
    async observe(request: Request) {
      scriptUpstreams(upstreams, request);
      try {
        const seen = await send(address, upstreams, request);
        for (const [name, count] of Object.entries(request.awaits ?? {})) await upstreams[name].waitFor(count);
        const observation = { ...seen, upstreams: Object.fromEntries(each((upstream) => upstream.received)) };
        const given = configText + JSON.stringify(request) + request.run;
        return mask(observation, { serverName: proxy.name, ports, folder, given, varies: request.varies });
      } catch (error) {
        throw new Error(`through ${proxy.name}: ${error.message}`, { cause: error });
      }
    },

    async close() {
      release();
      await running.close();
    },
  };
}

export async function validate(proxy, config: ConfigCase) {
  const folder = newFolder();
  const upstreams = upstreamSpecs(config).map(([name, { family }], i) => {
    const port = 10_001 + i;
    return [name, { port, address: envoyAddress(family, port, join(folder, `${name}.sock`)) }];
  });
  try {
    return await proxy.validate(buildBootstrap(config, Object.fromEntries(upstreams), folder), folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
