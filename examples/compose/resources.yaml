resources:
  - "@type": type.googleapis.com/envoy.config.listener.v3.Listener
    name: web
    address:
      socket_address: { address: 172.29.83.20, port_value: 10000 }
    filter_chains:
      - filters:
          - name: envoy.filters.network.http_connection_manager
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
              stat_prefix: web
              rds:
                route_config_name: web
                config_source: { ads: {} }
              http_filters:
                # The config of this filter comes over ECDS, and may be of either type.
                - name: swappable
                  config_discovery:
                    config_source: { ads: {} }
                    type_urls:
                      - type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      - type.googleapis.com/envoy.extensions.filters.http.fault.v3.HTTPFault
                - name: envoy.filters.http.router
                  typed_config:
                    "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  - "@type": type.googleapis.com/envoy.config.route.v3.RouteConfiguration
    name: web
    virtual_hosts:
      - name: all
        domains: ["*"]
        routes:
          - match: { prefix: / }
            route: { cluster: backends }

  - "@type": type.googleapis.com/envoy.config.cluster.v3.Cluster
    name: backends
    type: EDS
    eds_cluster_config:
      eds_config: { ads: {} }

  - "@type": type.googleapis.com/envoy.config.endpoint.v3.ClusterLoadAssignment
    cluster_name: backends
    endpoints:
      - lb_endpoints:
          - endpoint:
              address:
                socket_address: { address: 172.29.83.31, port_value: 8080 }
          - endpoint:
              address:
                socket_address: { address: 172.29.83.32, port_value: 8080 }

  - "@type": type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig
    name: swappable
    typed_config:
      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
      mutations:
        response_mutations:
          - append:
              header: { key: x-greeting, value: hello }
