"@type": type.googleapis.com/envoy.config.cluster.v3.Cluster
name: backends
type: EDS
eds_cluster_config:
  eds_config: { ads: {} }
