import type { Requester, Responder } from "../http/exchange.ts";
import type { ConnectionInfo, Protocol } from "../http/stream-info.ts";
import type { Snapshot } from "../resolver/listener-resolver.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import type { ClusterLookup } from "../router/router-host.ts";
import type { Services } from "../telemetry/services.ts";
import type { HttpService } from "./front-door.ts";
import { RequestStream } from "./request-stream.ts";

/** Serves each request from whichever snapshot is newest when it starts. */
export class SnapshotService implements HttpService {
  constructor(
    public snapshot: Snapshot,
    private readonly clusters: ClusterLookup,
    private readonly services: Services,
  ) {}

  get settings(): HttpSettings {
    return this.snapshot.listener.http.settings;
  }

  open(requester: Requester, protocol: Protocol, connection: ConnectionInfo): Responder {
    return new RequestStream(requester, protocol, connection, this.snapshot, this.clusters, this.services);
  }
}
