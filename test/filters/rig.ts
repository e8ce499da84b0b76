import {
  cluster,
  listener,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  upstreamCodec,
} from "../support/proxy.ts";

export const ALWAYS = { numerator: 100 };

export const PLACEMENTS = ["request", "attempt"];

/** An `http_filters` list that runs the filters once, or on each attempt. */
export const chain = (placement, filters) =>
  placement === "request" ? [...filters, router()] : [router({ upstream_http_filters: [...filters, upstreamCodec()] })];

export const retrying = (retries, policy) => ({
  retry_policy: { num_retries: retries, retry_back_off: { base_interval: "0.001s" }, ...policy },
});

/** A proxy in front of the cluster "app", whose one host is at `port`. */
export function startHop(
  port,
  { filters, routes = routeTable("routes", [route("app")]), clusterFields, manager, ...options },
) {
  return startTestProxy(
    staticBootstrap([listener({ routes, filters, manager })], [cluster("app", [port], clusterFields)]),
    options,
  );
}

/** A proxy and its backend, whose requests are in `seen`. */
export async function startRig({ respond, ...options }) {
  const backend = await startBackend(respond);
  return { ...(await startHop(backend.port, options)), seen: backend.requests };
}
