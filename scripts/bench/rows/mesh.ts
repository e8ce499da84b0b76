import { setTimeout as sleep } from "node:timers/promises";
import { CDS, ECDS, EDS } from "../../../test/interop/support/resources.ts";
import { sendHttp1 } from "../client.ts";
import { runLoad, startWrk } from "../load.ts";
import {
  type ApiType,
  assignment,
  checkEndpoints,
  checkFilter,
  clustersAndEndpoints,
  filterConfig,
  joinMesh,
  startMesh,
} from "../mesh.ts";
import { cpuMicroseconds, residentMebibytes } from "../proc.ts";
import type { Program } from "../program.ts";
import type { Contender, Row, Sample } from "../row.ts";
import { SMALL_REPLIES } from "../workload.ts";
import type { XdsProgram } from "../xds-proxy.ts";

const LARGE = 10_000;
const CHANGES = 50;
/** Both meshes get changes at one pace, since a process that sleeps longer wakes with colder caches. */
const CHANGE_INTERVAL_MS = 25;
const PUSH_TRAFFIC = { ...SMALL_REPLIES, concurrency: 16 };
const PUSH_LIMIT_SECONDS = 300;
export const STALL_PROBE = new URL("../stall-probe.mjs", import.meta.url).href;

function coldStart(name: string, which: XdsProgram, size: number): Contender {
  return {
    name,
    async prepare(rig) {
      const mesh = await startMesh(rig, size);
      return async () => {
        const proxy = await joinMesh(rig, mesh, which, "GRPC");
        await checkFilter(mesh, 0);
        const memory = residentMebibytes(proxy.program.pid);
        await checkEndpoints(proxy, size - 1, 0);
        await proxy.program.stop();
        return { ready: proxy.readyMs, memory };
      };
    },
  };
}

function singleChanges(name: string, size: number): Contender {
  return {
    name,
    async prepare(rig) {
      const mesh = await startMesh(rig, size);
      const proxy = await joinMesh(rig, mesh, "Nuncio", "DELTA_GRPC");
      let revision = 0;
      // A prime stride visits clusters all over the mesh.
      const changedCluster = (): number => (revision * 7919) % size;

      async function cpuPerChange(typeUrl: string, resource: () => object): Promise<number> {
        const before = cpuMicroseconds(proxy.program.pid);
        for (let change = 0; change < CHANGES; change++) {
          revision++;
          const pace = sleep(CHANGE_INTERVAL_MS);
          await mesh.plane.change([resource()]);
          await mesh.plane.acked(typeUrl);
          await pace;
        }
        return (cpuMicroseconds(proxy.program.pid) - before) / CHANGES;
      }

      const round = async (): Promise<Sample> => {
        const endpointChange = await cpuPerChange(EDS, () => assignment(changedCluster(), revision, 1));
        await checkEndpoints(proxy, changedCluster(), revision);
        const filterChange = await cpuPerChange(ECDS, () => filterConfig(revision));
        await checkFilter(mesh, revision);
        return { endpointChange, filterChange };
      };
      await round();
      return round;
    },
  };
}

export async function longestStallSinceLastAsked(program: Program): Promise<number> {
  program.stdout = "";
  program.signal("SIGUSR2");
  await program.until("the probe answered", () => program.stdout.endsWith("\n"));
  return Number(program.stdout);
}

function fullPush(name: string, apiType: ApiType): Contender {
  return {
    name,
    async prepare(rig) {
      const mesh = await startMesh(rig, LARGE);
      const proxy = await joinMesh(rig, mesh, "Nuncio", apiType, { nodeArgs: ["--import", STALL_PROBE] });
      const nothingAwaited = async (): Promise<boolean> =>
        (await sendHttp1(proxy.adminPort, "/init_dump")).body.toString().trim() === "{}";
      await checkFilter(mesh, 0);
      await runLoad(rig, mesh.port, PUSH_TRAFFIC, 2, false);
      let revision = 0;
      return async () => {
        const resources = await clustersAndEndpoints(rig, LARGE, ++revision);
        const load = startWrk(rig, mesh.port, PUSH_TRAFFIC, PUSH_LIMIT_SECONDS);
        await longestStallSinceLastAsked(proxy.program);
        await mesh.plane.change(resources);
        const pushedAt = performance.now();
        await mesh.plane.acked(CDS);
        await mesh.plane.acked(EDS);
        await proxy.program.until("the push had warmed", nothingAwaited, 100);
        const push = performance.now() - pushedAt;
        // Work that follows the ACK, such as collecting the old config, counts too.
        await sleep(500);
        const stall = await longestStallSinceLastAsked(proxy.program);
        load.interrupt();
        await load.result();
        await checkFilter(mesh, 0);
        await checkEndpoints(proxy, LARGE - 1, revision);
        return { stall, push, memory: residentMebibytes(proxy.program.pid) };
      };
    },
  };
}

export const MESH_ROWS: Row[] = [
  {
    name: "mesh",
    title: "Start with 10,000 clusters of 10 endpoints",
    contenders: [
      coldStart("Nuncio", "Nuncio", LARGE),
      coldStart("Envoy", "Envoy", LARGE),
      coldStart("Nuncio (1,000)", "Nuncio", 1000),
    ],
    targets: [
      { metric: "ready", of: "Nuncio", to: "Envoy", atMost: 1 },
      { metric: "memory", of: "Nuncio", to: "Envoy", atMost: 1 },
      { metric: "ready", of: "Nuncio", to: "Nuncio (1,000)", atMost: 12 },
    ],
  },
  {
    name: "change",
    title: "One delta change, by clusters in the mesh",
    contenders: [singleChanges("Nuncio (10,000)", LARGE), singleChanges("Nuncio (100)", 100)],
    targets: [
      { metric: "endpointChange", of: "Nuncio (10,000)", to: "Nuncio (100)", atMost: 2 },
      { metric: "filterChange", of: "Nuncio (10,000)", to: "Nuncio (100)", atMost: 2 },
    ],
  },
  {
    name: "push",
    title: "A full push of 10,000 clusters under traffic",
    contenders: [fullPush("Nuncio (state of the world)", "GRPC"), fullPush("Nuncio (delta)", "DELTA_GRPC")],
    targets: [
      { metric: "stall", of: "Nuncio (state of the world)", atMost: 50 },
      { metric: "stall", of: "Nuncio (delta)", atMost: 50 },
    ],
  },
];
