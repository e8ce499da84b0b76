import {
  ADS,
  bootstrap,
  cluster,
  EDS,
  extension,
  listener,
  route,
  routes,
} from "../../test/interop/support/resources.ts";
import { sendHttp1 } from "./client.ts";
import { ControlPlane } from "./control-plane.ts";
import { startOrigin } from "./origin.ts";
import type { Rig } from "./rig.ts";
import { loopback, router, setHeader } from "./static-config.ts";
import { checkReply, SMALL_REPLIES } from "./workload.ts";
import { startXdsProxy, type XdsOptions, type XdsProgram, type XdsProxy } from "./xds-proxy.ts";

const ENDPOINTS = 10;
const FILTER_TYPE = "type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation";

export type ApiType = "GRPC" | "DELTA_GRPC";

export interface Mesh {
  plane: ControlPlane;
  port: number;
}

const nameOf = (index: number): string => `service-${index}`;
const addressOf = (index: number, host: number): string => `127.${1 + (index >> 8)}.${index & 255}.${host + 1}`;
const portIn = (revision: number): number => 10_000 + (revision % 50_000);

function loadAssignment(name: string, hosts: object[]): object {
  return { "@type": EDS, cluster_name: name, endpoints: [{ lb_endpoints: hosts }] };
}

/** A revision moves the first `moved` endpoints to another port. No request goes to them. */
export function assignment(index: number, revision: number, moved = ENDPOINTS): object {
  const address = (host: number): object => loopback(portIn(host < moved ? revision : 0), addressOf(index, host));
  return loadAssignment(
    nameOf(index),
    Array.from({ length: ENDPOINTS }, (_, host) => ({ endpoint: { address: address(host) } })),
  );
}

const clusterIn = (name: string, revision: number): object => cluster(name, { connect_timeout: `${5 + revision}s` });

/** Every cluster and assignment, all different in each revision. The cluster "origin" takes the traffic. */
export async function clustersAndEndpoints(rig: Rig, size: number, revision: number): Promise<object[]> {
  const origin = await rig.shared(startOrigin);
  const idle = Array.from({ length: size }, (_, index) => [
    clusterIn(nameOf(index), revision),
    assignment(index, revision),
  ]);
  const host = { endpoint: { address: loopback(origin.http1) }, load_balancing_weight: 1 + revision };
  return [...idle.flat(), clusterIn("origin", revision), loadAssignment("origin", [host])];
}

export function filterConfig(revision: number): object {
  return extension("stamp", setHeader("response", "x-revision", String(revision)));
}

export async function startMesh(rig: Rig, size: number): Promise<Mesh> {
  const plane = await ControlPlane.start(rig);
  const port = await rig.freePort();
  const discovered = { name: "stamp", config_discovery: { config_source: ADS, type_urls: [FILTER_TYPE] } };
  await plane.replace([
    listener("bench", port, [discovered, router()]),
    routes([route("/", "origin")]),
    filterConfig(0),
    ...(await clustersAndEndpoints(rig, size, 0)),
  ]);
  return { plane, port };
}

export function joinMesh(
  rig: Rig,
  mesh: Mesh,
  which: XdsProgram,
  apiType: ApiType,
  options: XdsOptions = {},
): Promise<XdsProxy> {
  return startXdsProxy(rig, which, bootstrap(mesh.plane.xdsPort, 0, apiType), { pollMs: 10, ...options });
}

export function checkFilter(mesh: Mesh, revision: number): Promise<void> {
  return checkReply(mesh.port, { ...SMALL_REPLIES, fields: { "x-revision": String(revision) } });
}

/** Checks that a cluster in use has all its endpoints, with this revision among them. */
export async function checkEndpoints(proxy: XdsProxy, index: number, revision: number): Promise<void> {
  const query = `include_eds&resource=dynamic_endpoint_configs&name_regex=${nameOf(index)}`;
  const dump = (await sendHttp1(proxy.adminPort, `/config_dump?${query}`)).body.toString();
  const ports = [...dump.matchAll(/"port_value":\s*(\d+)/g)].map((match) => Number(match[1]));
  if (ports.length !== ENDPOINTS || !ports.includes(portIn(revision))) {
    throw new Error(`${nameOf(index)} lacks the endpoints of revision ${revision}: ${dump.slice(0, 500)}`);
  }
}
