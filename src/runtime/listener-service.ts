import type { ListenerResolver } from "../resolver/listener-resolver.ts";
import { TlsServer } from "../tls/tls-server.ts";
import type { ChainService, ListenerService } from "./front-door.ts";
import { SnapshotService } from "./snapshot-service.ts";
import type { StreamContext } from "./stream-context.ts";

/** What a front door needs of a listener that has warmed. */
export function serviceOf(
  resolver: ListenerResolver,
  streams: StreamContext,
  globalLimit: number | undefined,
  onChange: () => void,
): ListenerService {
  const chains = new Map<string, ChainService>();
  for (const config of resolver.resource.value.chains) {
    const secrets = resolver.secrets.get(config.key);
    let http: SnapshotService | undefined;
    resolver.managers.get(config.key)?.start((snapshot) => {
      if (http === undefined) http = new SnapshotService(snapshot, streams);
      else {
        http.snapshot = snapshot;
        onChange();
      }
    });
    const tls = config.tls && new TlsServer(config.tls, () => secrets?.credentials);
    chains.set(config.key, { config, http, tcpStats: resolver.tcpStats.get(config.key), tls });
  }
  return { chains, clusters: streams.clusters, stats: resolver.stats, globalLimit };
}
