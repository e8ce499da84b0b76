"@type": type.googleapis.com/envoy.config.listener.v3.Listener
name: web
address:
  socket_address: { address: 127.0.0.1, port_value: 10000 }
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
