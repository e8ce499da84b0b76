import { once } from "node:events";
import { cp, mkdtemp, readdir, readFile, rm, writeFile } from "node:fs/promises";
import { createServer as createHttpServer } from "node:http";
import { type AddressInfo, createServer, type Server } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { serveFolder } from "../control-plane/serve-folder.ts";
import { startProxy } from "../proxy/start-proxy.ts";
import { readConfigFile } from "../schema/config-file.ts";
import { createLogger } from "../telemetry/logger.ts";

const HOST = "127.0.0.1";
const EXAMPLE = fileURLToPath(new URL("../../examples/demo", import.meta.url));

/** The ports that the example's files name. */
const USUAL_PORTS = { proxy: 10000, admin: 9901, controlPlane: 18000, blue: 8081, green: 8082 } as const;

/** Addresses are `host:port`. */
export interface RunningDemo {
  readonly folder: string;
  readonly proxy: string;
  readonly admin: string;
  readonly controlPlane: string;
  readonly backends: readonly string[];
}

/** A control plane, two backends and the proxy in one process, on a copy of the example that is safe to edit. */
export class Demo {
  readonly #cleanUps: (() => unknown)[] = [];

  async start(): Promise<RunningDemo> {
    const log = createLogger("warning");
    const folder = await mkdtemp(join(tmpdir(), "nuncio-demo-"));
    this.#cleanUps.push(() => rm(folder, { recursive: true, force: true }));

    const ports = await choosePorts(Object.values(USUAL_PORTS));
    const portFor = (usual: number): number => ports.get(usual) ?? usual;
    const addressFor = (usual: number): string => `${HOST}:${portFor(usual)}`;
    await copyExample(folder, portFor);

    await this.#startBackend("blue", portFor(USUAL_PORTS.blue));
    await this.#startBackend("green", portFor(USUAL_PORTS.green));
    const port = portFor(USUAL_PORTS.controlPlane);
    const controlPlane = await serveFolder({ directory: join(folder, "resources"), host: HOST, port, log });
    this.#cleanUps.push(() => controlPlane.close());
    const proxy = await startProxy({ bootstrap: [await readConfigFile(join(folder, "bootstrap.yaml"))], log });
    this.#cleanUps.push(() => proxy.close());
    await proxy.ready;

    return {
      folder,
      proxy: addressFor(USUAL_PORTS.proxy),
      admin: addressFor(USUAL_PORTS.admin),
      controlPlane: addressFor(USUAL_PORTS.controlPlane),
      backends: [addressFor(USUAL_PORTS.blue), addressFor(USUAL_PORTS.green)],
    };
  }

  /** Undoes as much as `start` did, even if it failed part of the way. */
  async close(): Promise<void> {
    for (const cleanUp of this.#cleanUps.splice(0).reverse()) await cleanUp();
  }

  async #startBackend(name: string, port: number): Promise<void> {
    const server = createHttpServer((_request, response) => response.end(`Hello from ${name}\n`));
    await listen(server, port);
    this.#cleanUps.push(() => server.close().closeAllConnections());
  }
}

async function listen(server: Server, port: number): Promise<Server> {
  await once(server.listen(port, HOST), "listening");
  return server;
}

/** Maps each port to itself if it is free, or else to one that is. All are held at once, so none is given twice. */
async function choosePorts(usualPorts: readonly number[]): Promise<ReadonlyMap<number, number>> {
  const probes = new Map<number, Server>();
  for (const usual of usualPorts) {
    probes.set(usual, await listen(createServer(), usual).catch(() => listen(createServer(), 0)));
  }
  const ports = new Map<number, number>();
  for (const [usual, probe] of probes) {
    ports.set(usual, (probe.address() as AddressInfo).port);
    probe.close();
  }
  return ports;
}

async function copyExample(folder: string, portFor: (usual: number) => number): Promise<void> {
  await cp(EXAMPLE, folder, { recursive: true });
  for (const name of await readdir(folder, { recursive: true })) {
    if (!name.endsWith(".yaml")) continue;
    const path = join(folder, name);
    const text = await readFile(path, "utf8");
    await writeFile(
      path,
      text.replace(/(?<=port_value: )\d+/g, (usual) => String(portFor(Number(usual)))),
    );
  }
}
