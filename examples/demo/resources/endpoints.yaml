"@type": type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment
cluster_name: backends
endpoints:
  - lb_endpoints:
      - endpoint:
          address:
            socket_address: { address: 127.0.0.1, port_value: 8081 }
      - endpoint:
          address:
            socket_address: { address: 127.0.0.1, port_value: 8082 }
