# A gateway that takes its config straight from an istiod on this machine. See docs/istio.md.
node:
  # TYPE~IP~NAME.NAMESPACE~DOMAIN. With a backend's IP, istiod would give this node that backend's labels.
  id: router~127.0.0.2~gateway.demo~demo.svc.cluster.local
  cluster: gateway.demo
  metadata:
    NAMESPACE: demo
    ISTIO_VERSION: 1.32.0
    LABELS: { app: nuncio-gateway }
admin:
  address:
    socket_address: { address: 127.0.0.1, port_value: 15000 }
dynamic_resources:
  ads_config:
    api_type: DELTA_GRPC
    grpc_services:
      - envoy_grpc: { cluster_name: istiod }
  cds_config: { ads: {} }
  lds_config: { ads: {} }
static_resources:
  clusters:
    - name: istiod
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: { http2_protocol_options: {} }
      load_assignment:
        cluster_name: istiod
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 15010 }
