import type { LoadedBootstrap } from "../runtime/load-bootstrap.ts";

/** Settings that work elsewhere, but not where this bootstrap puts them. */
export function bootstrapWarnings(bootstrap: LoadedBootstrap): string[] {
  const needs = [bootstrap, ...bootstrap.listeners, ...bootstrap.clusters].flatMap(
    ({ resource }) => resource.needs ?? [],
  );
  const planes = new Set(needs.flatMap(({ need }) => (need.kind === "cluster" ? need.name : [])));
  return bootstrap.clusters
    .map(({ resource }) => resource.value)
    .filter(({ name, tls }) => planes.has(name) && tls && [tls, ...tls.matches].some((each) => each.proxyProtocol))
    .map(({ name }) => `Cluster "${name}": connections to a control plane send no PROXY header`);
}
