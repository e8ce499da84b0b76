/** Where the two variants of a discovery service are called. */
export type ServicePaths = Readonly<{ stateOfTheWorld: string; delta: string }>;

function service(name: string, noun: string): ServicePaths {
  const prefix = `/envoy.service.${name}DiscoveryService`;
  return Object.freeze({ stateOfTheWorld: `${prefix}/Stream${noun}`, delta: `${prefix}/Delta${noun}` });
}

export const AGGREGATED_SERVICE = service("discovery.v3.Aggregated", "AggregatedResources");

const ROUTES = "envoy.config.route.v3.RouteConfiguration";
const ENDPOINTS = "envoy.config.endpoint.v3.ClusterLoadAssignment";
const SECRET = "envoy.extensions.transport_sockets.tls.v3.Secret";

/** The service of each resource type, for a source that is not ADS. */
export const TYPE_SERVICES: ReadonlyMap<string, ServicePaths> = new Map([
  ["envoy.config.listener.v3.Listener", service("listener.v3.Listener", "Listeners")],
  [ROUTES, service("route.v3.Route", "Routes")],
  ["envoy.config.cluster.v3.Cluster", service("cluster.v3.Cluster", "Clusters")],
  [ENDPOINTS, service("endpoint.v3.Endpoint", "Endpoints")],
  ["envoy.config.core.v3.TypedExtensionConfig", service("extension.v3.ExtensionConfig", "ExtensionConfigs")],
  [SECRET, service("secret.v3.Secret", "Secrets")],
  ["envoy.service.runtime.v3.Runtime", service("runtime.v3.Runtime", "Runtime")],
]);

/** As in Envoy, these serve for as long as something refers to them, even if their source has removed them. */
export function outlivesRemoval(typeName: string): boolean {
  return typeName === ROUTES || typeName === ENDPOINTS || typeName === SECRET;
}
