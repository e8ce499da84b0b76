import { randomUUID } from "node:crypto";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import type { HttpService } from "../runtime/front-door.ts";

/** Marks the calls of one target handle, which is what gRPC's `io.grpc.channel_id` hash policy keeps together. */
export class Channel {
  private readonly channelId = randomUUID();
  private inner: HttpService | undefined = undefined;
  private outer: HttpService | undefined = undefined;
  private given: ConnectionInfo | undefined = undefined;
  private marked: ConnectionInfo | undefined = undefined;

  through(service: HttpService | undefined): HttpService | undefined {
    if (service === this.inner) return this.outer;
    this.inner = service;
    this.outer = service && {
      get settings(): HttpSettings {
        return service.settings;
      },
      open: (requester, protocol, connection) => service.open(requester, protocol, this.mark(connection)),
      refuse: service.refuse.bind(service),
    };
    return this.outer;
  }

  private mark(connection: ConnectionInfo): ConnectionInfo {
    if (connection !== this.given || this.marked === undefined) {
      this.given = connection;
      this.marked = { ...connection, channelId: this.channelId };
    }
    return this.marked;
  }
}
