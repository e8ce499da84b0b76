import { type ClusterTls, tlsOfEndpoint } from "../resources/cluster-tls.ts";
import type { EndpointConfig } from "../resources/endpoints.ts";
import type { UpstreamTls } from "../resources/transport-socket.ts";
import type { PeerNames, TlsClient } from "../tls/tls-client.ts";

/** The TLS clients of one version of one cluster. No other cluster shares them. */
export class ClusterTlsClients {
  constructor(
    private readonly config: ClusterTls,
    private readonly clients: ReadonlyMap<UpstreamTls, TlsClient>,
  ) {}

  /** Undefined for plaintext. */
  clientFor(endpoint: EndpointConfig, names?: PeerNames): TlsClient | undefined {
    const tls = tlsOfEndpoint(this.config, endpoint);
    if (tls === undefined) return undefined;
    const sni = names?.sni ?? ((tls.sniFromHost && endpoint.hostname) || undefined);
    return this.clients.get(tls)?.withNames({ ...names, sni });
  }
}
