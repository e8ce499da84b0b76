import type { Requester, Responder } from "../http/exchange.ts";
import { RequestHead } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { ConnectionInfo, Protocol } from "../http/stream-info.ts";
import type { Snapshot } from "../resolver/manager-resolver.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import type { HttpStats } from "../telemetry/stats/downstream-stats.ts";
import type { HttpService } from "./front-door.ts";
import { RequestStream } from "./request-stream.ts";
import type { StreamContext } from "./stream-context.ts";

/** Serves each request from whichever snapshot is newest when it starts. */
export class SnapshotService implements HttpService {
  constructor(
    public snapshot: Snapshot,
    private readonly context: StreamContext,
  ) {}

  get settings(): HttpSettings {
    return this.snapshot.http.settings;
  }

  get stats(): HttpStats {
    return this.snapshot.stats.http;
  }

  get hasRoutes(): boolean {
    return this.snapshot.routes !== undefined;
  }

  open(requester: Requester, protocol: Protocol, connection: ConnectionInfo): Responder {
    return new RequestStream(requester, protocol, connection, this.snapshot, this.context);
  }

  refuse(
    requester: Requester,
    protocol: Protocol,
    connection: ConnectionInfo,
    reply: LocalReply,
    head?: RequestHead,
  ): void {
    const stream = new RequestStream(requester, protocol, connection, this.snapshot, this.context);
    stream.refuse(head ?? new RequestHead("", "", "", ""), reply);
  }
}
