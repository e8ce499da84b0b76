import { expect } from "vitest";
import { stringify } from "yaml";
import { eventually } from "../../support/eventually.ts";
import { closedPort } from "../../support/http.ts";
import { ControlPlane } from "./control-plane.ts";
import { router } from "./filters.ts";
import { type SendOptions, send, startBackend } from "./http.ts";
import { startNuncio } from "./nuncio.ts";
import { bootstrap, cluster, endpoints, listener, route, routes } from "./resources.ts";

/** The parts of the usual snapshot: the listener "web", its routes "routes" and the cluster "blue". */
export interface Parts {
  filters?: object[];
  routes?: object;
  cluster?: object;
  extra?: object[];
}

/** A control plane with no snapshot, a proxy that follows it, and two backends. All end with the current test. */
export async function startMesh({ proxyFlags = [] as string[], controlPlaneFlags = [] as string[] } = {}) {
  const plane = await new ControlPlane(controlPlaneFlags).start();
  const [blue, green] = await Promise.all([startBackend("blue"), startBackend("green")]);
  const adminPort = await closedPort();
  const yaml = stringify(bootstrap(plane.port, adminPort), { aliasDuplicateObjects: false });
  const proxy = await startNuncio(yaml, adminPort, proxyFlags);
  const port = await closedPort();

  const get = (path = "/", options: SendOptions = {}) => send(port, path, options);
  const push = (parts: Parts = {}) =>
    plane.set([
      listener("web", port, parts.filters ?? [router()]),
      parts.routes ?? routes([route("/", "blue")]),
      parts.cluster ?? cluster("blue"),
      endpoints("blue", blue.port),
      ...(parts.extra ?? []),
    ]);
  return {
    plane,
    proxy,
    blue,
    green,
    port,
    get,
    push,
    /** Pushes the first snapshot, and waits until it serves. */
    async serve(parts: Parts = {}) {
      const versions = await push(parts);
      await proxy.ready();
      return versions;
    },
    /** Waits until a request's answer has these properties. */
    answers: (expected: object, path = "/") => eventually(async () => expect(await get(path)).toMatchObject(expected)),
  };
}

/** What a 200 looks like after passing the `stamp` filters with these values, last in the chain first. */
export const stamped = (...values: string[]) => ({ status: 200, headers: { "x-stamp": values.join(", ") } });
