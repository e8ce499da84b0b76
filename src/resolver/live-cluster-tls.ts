import type { ClusterTls } from "../resources/cluster-tls.ts";
import { TlsClient } from "../tls/tls-client.ts";
import { ClusterTlsClients } from "../upstream/cluster-tls-clients.ts";
import type { ResourceSource } from "../xds/watch.ts";
import { LiveCredentials } from "./live-secret-credentials.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** The secrets of all of a cluster's transport sockets, and the clients that use them. */
export class LiveClusterTls {
  readonly clients: ClusterTlsClients;
  private readonly secrets: LiveCredentials[] = [];

  constructor(config: ClusterTls, context: ResolverContext, xds: ResourceSource, onProgress: () => void) {
    try {
      const clients = config.contexts.map((tls) => {
        const live = new LiveCredentials(tls, context, xds, onProgress);
        this.secrets.push(live);
        return [tls, new TlsClient(tls, () => live.credentials)] as const;
      });
      this.clients = new ClusterTlsClients(config, new Map(clients));
    } catch (error) {
      this.cancel();
      throw error;
    }
  }

  get settled(): boolean {
    return this.secrets.every(({ settled }) => settled);
  }

  cancel(): void {
    for (const live of this.secrets) live.cancel();
  }
}
