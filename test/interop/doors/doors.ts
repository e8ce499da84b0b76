import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect } from "vitest";
import { eventually } from "../../support/eventually.ts";
import { closedPort } from "../../support/http.ts";
import { apiListener, grpcBootstrap } from "../support/api-listener.ts";
import { Child } from "../support/child.ts";
import { send } from "../support/http.ts";
import { startNuncio } from "../support/nuncio.ts";
import { FROM_SOURCE, ROOT } from "../support/paths.ts";
import { bootstrap, listener } from "../support/resources.ts";

interface Call {
  path: string;
  headers: Record<string, string>;
  body: string;
}

interface Outcome {
  /** An HTTP status, the name of a gRPC status, or "rejected" for a fetch that threw. */
  status: number | string | undefined;
  /** The reply, or the error's message. */
  text: string;
}

export interface OpenDoor {
  /** The listener "orders", in the form that this door takes. */
  listener(filters: object[]): object;
  call(call: Call): Promise<Outcome>;
}

export interface Door {
  name: string;
  protocol: "http" | "grpc";
  /** Starts a process that ends with the current test. */
  open(xdsPort: number, delta: boolean): Promise<OpenDoor>;
}

export const proxy: Door = {
  name: "the proxy",
  protocol: "http",
  async open(xdsPort, delta) {
    const adminPort = await closedPort();
    await startNuncio(JSON.stringify(bootstrap(xdsPort, adminPort, delta ? "DELTA_GRPC" : "GRPC")), adminPort);
    const port = await closedPort();
    return {
      listener: (filters) => listener("orders", port, filters),
      async call({ path, ...request }) {
        const { status, body } = await send(port, path, { method: "POST", ...request });
        return { status, text: body };
      },
    };
  },
};

/** Each runs in a process of its own, because two of them register the `xds` scheme. */
function inProgram(kind: string, module: string): Door["open"] {
  return async (xdsPort, delta) => {
    const loader = FROM_SOURCE ? ["--import", "tsx"] : [];
    const args = ["test/interop/doors/caller.mjs", kind, module, JSON.stringify(grpcBootstrap(xdsPort, delta))];
    const child = new Child(process.execPath, [...loader, ...args]);
    await eventually(() => expect(child.stdout.endsWith("\n") || !child.running).toBe(true));
    if (!child.running) throw new Error(`the ${kind} program did not start: ${child.stderr}`);
    const port = Number.parseInt(child.stdout, 10);
    return {
      listener: (filters) => apiListener("orders", filters),
      call: async (call) => JSON.parse((await send(port, "/", { method: "POST", body: JSON.stringify(call) })).body),
    };
  };
}

const entry = (name: string) => pathToFileURL(join(ROOT, FROM_SOURCE ? `src/${name}.ts` : `dist/${name}.js`)).href;

export const dispatcher: Door = { name: "nuncio/undici", protocol: "http", open: inProgram("undici", entry("undici")) };

export const grpc: Door = { name: "nuncio/grpc", protocol: "grpc", open: inProgram("grpc", entry("grpc")) };

export const grpcJsXds: Door = {
  name: "@grpc/grpc-js-xds",
  protocol: "grpc",
  open: inProgram("grpc-js-xds", "@grpc/grpc-js-xds"),
};
