import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { apiListener, grpcBootstrap, prioritized } from "../../../test/interop/support/api-listener.ts";
import { cluster, protocolOptions, route, routes } from "../../../test/interop/support/resources.ts";
import { sendHttp1 } from "../client.ts";
import { ControlPlane } from "../control-plane.ts";
import type { LoadResult } from "../load.ts";
import { GRPC_FRAME, GRPC_PATH, SMALL_BODY, startOrigin } from "../origin.ts";
import { cpuMicroseconds, residentMebibytes } from "../proc.ts";
import type { Rig } from "../rig.ts";
import type { Contender, Row } from "../row.ts";
import { router } from "../static-config.ts";
import { NODE_WARM_UP_SECONDS } from "../traffic.ts";

const SCRIPT = fileURLToPath(new URL("../caller.mjs", import.meta.url));
const FRAME_HEADER_BYTES = 5;

interface Calls {
  path: string;
  reply: Buffer;
}

const GETS: Calls = { path: "/", reply: SMALL_BODY };
const UNARY: Calls = { path: GRPC_PATH, reply: GRPC_FRAME.subarray(FRAME_HEADER_BYTES) };

async function startControlPlane(rig: Rig): Promise<ControlPlane> {
  const origin = await rig.shared(startOrigin);
  const plane = await ControlPlane.start(rig);
  await plane.replace([
    apiListener("bench", [router()]),
    routes([route(GRPC_PATH, "http2"), route("/", "http1")]),
    cluster("http1"),
    cluster("http2", protocolOptions({ explicit_http_config: { http2_protocol_options: {} } })),
    prioritized("http1", origin.http1),
    prioritized("http2", origin.http2),
  ]);
  return plane;
}

/** `kind` is one of caller.mjs. `source` is a package, or a file of Nuncio's build. */
function caller(name: string, kind: string, source: { package: string } | { built: string }, calls: Calls): Contender {
  return {
    name,
    async prepare(rig) {
      const { dist, nodeArgs, seconds } = rig.settings;
      const config = JSON.stringify({
        bootstrap: grpcBootstrap((await rig.shared(startControlPlane)).xdsPort),
        origin: `http://127.0.0.1:${(await rig.shared(startOrigin)).http1}`,
        path: calls.path,
        reply: calls.reply.toString("base64"),
      });
      const args =
        "built" in source
          ? [...nodeArgs, SCRIPT, kind, pathToFileURL(join(dist, source.built)).href]
          : [SCRIPT, kind, source.package];
      const program = rig.start([process.execPath, ...args, config], "proxy", "SIGINT");
      await program.until("it listened", () => program.stdout.endsWith("\n"));

      async function load(duration: number): Promise<LoadResult> {
        const { status, body } = await sendHttp1(Number.parseInt(program.stdout, 10), `/${duration}`);
        if (status !== 200) throw new Error(`calls failed under load: ${body}`);
        return JSON.parse(body.toString());
      }

      await load(NODE_WARM_UP_SECONDS);
      return async () => {
        const before = cpuMicroseconds(program.pid);
        const { requests, throughput, p99 } = await load(seconds);
        const cpu = (cpuMicroseconds(program.pid) - before) / requests;
        return { cpu, throughput, p99, memory: residentMebibytes(program.pid) };
      };
    },
  };
}

export const DOOR_ROWS: Row[] = [
  {
    name: "dispatcher",
    title: "Requests from inside a program",
    contenders: [
      caller("Nuncio", "dispatcher", { built: "undici.js" }, GETS),
      caller("undici", "undici", { package: "undici" }, GETS),
    ],
    targets: [{ metric: "throughput", of: "Nuncio", to: "undici", atLeast: 0.85 }],
  },
  {
    name: "grpc-door",
    title: "Unary gRPC from inside a program",
    contenders: [
      caller("Nuncio", "grpc", { built: "grpc.js" }, UNARY),
      caller("grpc-js-xds", "grpc-js-xds", { package: "@grpc/grpc-js-xds" }, UNARY),
    ],
    targets: [{ metric: "throughput", of: "Nuncio", to: "grpc-js-xds", atLeast: 1 }],
  },
];
