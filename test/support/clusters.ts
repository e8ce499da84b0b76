import { typed } from "./config.ts";

/** An assignment of one name. */
export const named = (name, address, port, fields) => ({
  cluster_name: name,
  endpoints: [
    { lb_endpoints: [{ endpoint: { address: { socket_address: { address, port_value: port } }, ...fields } }] },
  ],
});

export const dnsType = (fields) => ({
  cluster_type: {
    name: "envoy.cluster.dns",
    typed_config: typed("envoy.extensions.clusters.dns.v3.DnsCluster", fields),
  },
});

export const aggregate = (name, clusters, fields) => ({
  name,
  lb_policy: "CLUSTER_PROVIDED",
  cluster_type: {
    name: "envoy.clusters.aggregate",
    typed_config: typed("envoy.extensions.clusters.aggregate.v3.ClusterConfig", { clusters }),
  },
  ...fields,
});

export const originalDestination = (name, config, fields) => ({
  name,
  type: "ORIGINAL_DST",
  lb_policy: "CLUSTER_PROVIDED",
  original_dst_lb_config: config,
  ...fields,
});
