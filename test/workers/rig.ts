import { spawn } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { startServer } from "../state/rig.ts";
import { CLI } from "../support/built.ts";
import {
  adsBootstrap,
  assignment,
  closedPort,
  edsCluster,
  listener,
  resource,
  route,
  routeTable,
  send,
  startBackend,
  until,
} from "../support/proxy.ts";

export const SLOW = { timeout: 90_000 };
export const LDS = "envoy.config.listener.v3.Listener";
export const RDS = "envoy.config.route.v3.RouteConfiguration";
export const CDS = "envoy.config.cluster.v3.Cluster";
export const EDS = "envoy.config.endpoint.v3.ClusterLoadAssignment";

/** Each worker's environment has its number in WORKER, which a direct response can show. */
const PRELOAD = 'process.env.WORKER = process.send ? process.argv[2] : "primary";';
export const whichWorker = {
  match: { prefix: "/worker" },
  direct_response: { status: 200, body: { environment_variable: "WORKER" } },
};

export const importsFor = (preload) => ["--import", `data:text/javascript,${encodeURIComponent(PRELOAD + preload)}`];

/** The command with two workers, once its admin port is open. `preload` is code that each process runs first. */
export async function spawnWorkers(bootstrap, preload = "") {
  const flags = ["--config-yaml", JSON.stringify(bootstrap), "--concurrency", "2"];
  const child = spawn(process.execPath, [...importsFor(preload), CLI, ...flags], {
    stdio: ["ignore", "ignore", "pipe"],
  });
  // The workers hold the same pipe, so it closes only when all have ended.
  const allEnded = once(child, "close");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await allEnded;
  });
  let log = "";
  child.stderr.on("data", (chunk) => {
    log += chunk;
  });
  await until(() => log.includes("admin address") || child.exitCode !== null, 40_000);
  if (child.exitCode !== null) throw new Error(log);
  const admin = (path) => send(Number(/admin address: [\d.]+:(\d+)/.exec(log)?.[1]), { path });
  return {
    child,
    allEnded,
    admin,
    log: () => log,
    workers: async () => JSON.parse((await admin("/workers")).body).workers,
    ready: () => until(async () => (await admin("/ready")).status === 200, 40_000),
  };
}

/** Two workers that follow the embedded server, with the listener "web" and the cluster "app". */
export async function startMesh(preload = "") {
  const backend = await startBackend();
  const port = await closedPort();
  const config = ({ routes = [], endpoints = [backend.port], web = {} } = {}) => [
    resource.listener(listener({ port, routes: "r", ...web })),
    resource.routes(routeTable("r", [whichWorker, ...routes, route("app")])),
    resource.cluster(edsCluster("app")),
    resource.endpoints(assignment("app", endpoints)),
  ];
  const server = await startServer(config());
  const proxy = await spawnWorkers(adsBootstrap(server.port), preload);
  /** The bodies of two requests in a row, which reach one worker each. */
  const fromBoth = async (path = "/") => [(await send(port, { path })).body, (await send(port, { path })).body].sort();
  return { ...proxy, server, port, config, fromBoth };
}
