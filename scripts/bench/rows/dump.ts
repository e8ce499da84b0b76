import { sendHttp1 } from "../client.ts";
import { runLoad, startWrk } from "../load.ts";
import { checkFilter, joinMesh, type Mesh, startMesh } from "../mesh.ts";
import type { Rig } from "../rig.ts";
import type { Contender, Row, Sample } from "../row.ts";
import { median } from "../summary.ts";
import { SMALL_REPLIES } from "../workload.ts";
import type { XdsProxy } from "../xds-proxy.ts";
import { longestStallSinceLastAsked, STALL_PROBE } from "./mesh.ts";

const CLUSTERS = 10_000;
const TRAFFIC = { ...SMALL_REPLIES, concurrency: 16 };
const TRAFFIC_LIMIT_SECONDS = 60;
const ONE_CLUSTER = "resource=dynamic_active_clusters&name_regex=service-7919";

type Started = Readonly<{ mesh: Mesh; proxy: XdsProxy }>;

async function startNuncio(rig: Rig): Promise<Started> {
  const mesh = await startMesh(rig, CLUSTERS);
  return { mesh, proxy: await joinMesh(rig, mesh, "Nuncio", "GRPC", { nodeArgs: ["--import", STALL_PROBE] }) };
}

async function startEnvoy(rig: Rig): Promise<Started> {
  const mesh = await startMesh(rig, CLUSTERS);
  return { mesh, proxy: await joinMesh(rig, mesh, "Envoy", "GRPC") };
}

async function timeDump(proxy: XdsProxy, query: string, clusters: number): Promise<number> {
  const start = performance.now();
  const { body } = await sendHttp1(proxy.adminPort, `/config_dump?${query}`);
  const elapsed = performance.now() - start;
  const found = body.toString().split('"name": "service-').length - 1;
  if (found !== clusters) throw new Error(`/config_dump?${query} has ${found} clusters, not ${clusters}`);
  return elapsed;
}

function timed(name: string, start: typeof startNuncio, query: string, clusters: number, dumps: number): Contender {
  return {
    name,
    async prepare(rig) {
      const { proxy } = await rig.shared(start);
      const round = async (): Promise<Sample> => {
        const times: number[] = [];
        while (times.length < dumps) times.push(await timeDump(proxy, query, clusters));
        return { dump: median(times.sort((a, b) => a - b)) };
      };
      await round();
      return round;
    },
  };
}

const underTraffic: Contender = {
  name: "Nuncio (under traffic)",
  async prepare(rig) {
    const { mesh, proxy } = await rig.shared(startNuncio);
    await checkFilter(mesh, 0);
    await runLoad(rig, mesh.port, TRAFFIC, 2, false);
    return async () => {
      const load = startWrk(rig, mesh.port, TRAFFIC, TRAFFIC_LIMIT_SECONDS);
      await longestStallSinceLastAsked(proxy.program);
      const dump = await timeDump(proxy, "", CLUSTERS);
      await timeDump(proxy, "include_eds", CLUSTERS);
      const stall = await longestStallSinceLastAsked(proxy.program);
      load.interrupt();
      await load.result();
      return { dump, stall };
    };
  },
};

export const DUMP_ROW: Row = {
  name: "dump",
  title: "A config dump of 10,000 clusters",
  contenders: [
    timed("Nuncio", startNuncio, "", CLUSTERS, 3),
    timed("Envoy", startEnvoy, "", CLUSTERS, 3),
    timed("Nuncio (one cluster)", startNuncio, ONE_CLUSTER, 1, 31),
    underTraffic,
  ],
  targets: [
    { metric: "dump", of: "Nuncio", to: "Envoy", atMost: 1 },
    { metric: "dump", of: "Nuncio (one cluster)", to: "Nuncio", atMost: 0.02 },
    { metric: "stall", of: "Nuncio (under traffic)", atMost: 50 },
  ],
};
