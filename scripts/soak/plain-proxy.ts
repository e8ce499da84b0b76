import { router } from "../../test/interop/support/filters.ts";
import { listener, staticCluster } from "../../test/interop/support/resources.ts";
import type { Rig } from "../bench/rig.ts";
import { startXdsProxy } from "../bench/xds-proxy.ts";
import { Backend } from "./backend.ts";

/** One process with default limits and no route timeout, in front of one backend. */
export async function startPlainProxy(rig: Rig): Promise<{ port: number; pid: number }> {
  const backend = await Backend.start(rig, 0);
  const port = await rig.freePort();
  const routes = [{ match: { prefix: "/" }, route: { cluster: "backend", timeout: "0s" } }];
  const route_config = { virtual_hosts: [{ name: "all", domains: ["*"], routes }] };
  const untyped = ({ "@type": _, ...fields }: { "@type": string }): object => fields;
  const static_resources = {
    listeners: [untyped(listener("web", port, [router()], "", { rds: undefined, route_config }))],
    clusters: [untyped(staticCluster("backend", backend.ports.http1))],
  };
  const { program } = await startXdsProxy(rig, "Nuncio", { static_resources }, { unpinned: true, pollMs: 50 });
  return { port, pid: program.pid };
}
