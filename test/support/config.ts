// Builders of proto JSON. Each takes further fields as its last argument.

export const typed = (typeName, fields = {}) => ({ "@type": `type.googleapis.com/${typeName}`, ...fields });

export const ADS = { ads: {} };
export const ROUTER = "envoy.extensions.filters.http.router.v3.Router";
export const FAULT = "envoy.extensions.filters.http.fault.v3.HTTPFault";
export const HEADER_MUTATION = "envoy.extensions.filters.http.header_mutation.v3.HeaderMutation";
export const ATTEMPT_HEADERS = "nuncio.filters.v1.AttemptHeaders";

export const loopback = (port) => ({ socket_address: { address: "127.0.0.1", port_value: port } });

export const filter = (name, typeName, config, fields) => ({ name, typed_config: typed(typeName, config), ...fields });

export const router = (config) => filter("router", ROUTER, config);

export const upstreamCodec = () => filter("codec", "envoy.extensions.filters.http.upstream_codec.v3.UpstreamCodec");

/** A filter whose config comes from ECDS. */
export const discovered = (name, typeNames, discovery, fields) => ({
  name,
  config_discovery: {
    config_source: ADS,
    type_urls: typeNames.map((type) => `type.googleapis.com/${type}`),
    ...discovery,
  },
  ...fields,
});

export const route = (clusterName, action, fields) => ({
  match: { prefix: "/" },
  route: { cluster: clusterName, ...action },
  ...fields,
});

export const routeTable = (name, routes, virtualHost, fields) => ({
  name,
  virtual_hosts: [{ name: "all", domains: ["*"], routes, ...virtualHost }],
  ...fields,
});

/** `routes` is a route table, or the name of one to fetch through RDS. */
export const listener = ({ name = "web", port = 0, routes, filters = [router()], manager, ...fields }) => ({
  name,
  address: loopback(port),
  filter_chains: [
    {
      filters: [
        filter("http", "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager", {
          stat_prefix: name,
          ...(typeof routes === "string"
            ? { rds: { route_config_name: routes, config_source: ADS } }
            : { route_config: routes }),
          http_filters: filters,
          ...manager,
        }),
      ],
    },
  ],
  ...fields,
});

export const assignment = (name, ports) => ({
  cluster_name: name,
  endpoints: [{ lb_endpoints: ports.map((port) => ({ endpoint: { address: loopback(port) } })) }],
});

export const cluster = (name, ports, fields) => ({ name, load_assignment: assignment(name, ports), ...fields });

export const edsCluster = (name, fields) => ({ name, type: "EDS", eds_cluster_config: { eds_config: ADS }, ...fields });

export const protocolOptions = (options) => ({
  typed_extension_protocol_options: {
    "envoy.extensions.upstreams.http.v3.HttpProtocolOptions": typed(
      "envoy.extensions.upstreams.http.v3.HttpProtocolOptions",
      options,
    ),
  },
});

/** Marks a message with its type, as a control plane needs it. */
export const resource = {
  listener: (fields) => typed("envoy.config.listener.v3.Listener", fields),
  routes: (fields) => typed("envoy.config.route.v3.RouteConfiguration", fields),
  cluster: (fields) => typed("envoy.config.cluster.v3.Cluster", fields),
  endpoints: (fields) => typed("envoy.config.endpoint.v3.ClusterLoadAssignment", fields),
  filter: (name, config) => typed("envoy.config.core.v3.TypedExtensionConfig", { name, typed_config: config }),
};

export const staticBootstrap = (listeners, clusters = []) => ({
  admin: { address: loopback(0) },
  static_resources: { listeners, clusters },
});

export const adsBootstrap = (port) => ({
  node: { id: "test", cluster: "test" },
  ...staticBootstrap(
    [],
    [cluster("xds", [port], protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }))],
  ),
  dynamic_resources: {
    ads_config: { api_type: "GRPC", grpc_services: [{ envoy_grpc: { cluster_name: "xds" } }] },
    lds_config: ADS,
    cds_config: ADS,
  },
});
