# Istio's proxy image with Nuncio in Envoy's place. See docs/istio.md.
# The proxyv2 image of the Istio version that the cluster runs.
ARG ISTIO_PROXY_IMAGE
# What the Dockerfile at the root of the repository builds.
ARG NUNCIO_IMAGE=nuncio

FROM ${ISTIO_PROXY_IMAGE} AS istio

FROM ${NUNCIO_IMAGE}
COPY --from=istio /usr/local/bin/pilot-agent /usr/local/bin/
COPY --from=istio /var/lib/istio/envoy/envoy_bootstrap_tmpl.json /var/lib/istio/envoy/
# The roots for a DestinationRule that starts TLS and names no CA. Node's slim image has no such file.
COPY --from=istio /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY start-nuncio /usr/local/bin/envoy
# pilot-agent's paths are relative to the root.
WORKDIR /
USER 1337:1337
ENTRYPOINT ["/usr/local/bin/pilot-agent"]
