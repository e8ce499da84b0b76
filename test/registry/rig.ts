import { chain } from "../filters/rig.ts";
import {
  cluster,
  listener,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import { testFilter } from "../support/test-filter.ts";

/** A proxy with one filter, "probe", in front of the cluster "app". `backends` maps each cluster to its handler. */
export async function startProbe(create, options = {}) {
  const { placement = "request", backends, clusters = [], action, routes, definition, fields, clock } = options;
  const seen = {};
  const all = [...clusters];
  for (const [name, respond] of Object.entries({ app: undefined, ...backends })) {
    const backend = await startBackend(respond);
    seen[name] = backend.requests;
    all.push(cluster(name, [backend.port]));
  }
  const probe = testFilter(create, definition);
  const web = listener({
    routes: routeTable("r", routes ?? [route("app", action)]),
    filters: chain(placement, [probe.entry("probe")]),
    ...fields,
  });
  return { ...(await startTestProxy(staticBootstrap([web], all), { filters: [probe.definition], clock })), seen };
}

export const withStatus = (status) => (_seen, response) => response.writeHead(status).end(`status ${status}`);

export const never = () => new Promise(() => {});
