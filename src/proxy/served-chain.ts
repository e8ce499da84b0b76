import { isDeepStrictEqual } from "node:util";
import type { ChainService } from "../runtime/front-door.ts";
import type { ConnectionContext } from "./accepted-connection.ts";
import type { ServiceSource } from "./downstream-codec.ts";
import { DrainGroup, orderedToLeave } from "./drain-group.ts";
import type { ListenerGeneration } from "./listener-generation.ts";

/** One filter chain and its connections, through every update that they can outlive. */
export class ServedChain {
  readonly connections: DrainGroup;
  /** Absent unless the chain ends in a connection manager. */
  readonly http: { -readonly [K in keyof ServiceSource]: ServiceSource[K] } | undefined;

  constructor(
    public service: ChainService,
    listener: ListenerGeneration,
    { drainOptions, services }: ConnectionContext,
  ) {
    this.connections = new DrainGroup(drainOptions, services);
    this.http = service.http && {
      service: service.http,
      asksToLeave: () =>
        this.connections.asksToLeave() ||
        listener.connections.asksToLeave() ||
        orderedToLeave(listener.version.config, drainOptions, services),
    };
  }

  /** If open connections can go on under the new version, sends their next request to it. */
  adopt(next: ChainService): boolean {
    if (!isDeepStrictEqual(fixedAtAccept(this.service), fixedAtAccept(next))) return false;
    this.service = next;
    if (this.http && next.http) this.http.service = next.http;
    return true;
  }
}

/** A connection's transport, admission and codec are settled once, so a change to how that is done cannot reach it. */
function fixedAtAccept({ config, http }: ChainService): unknown[] {
  const protocol = http?.settings.protocol;
  const rbac = config.rbac.map(({ fingerprint }) => fingerprint);
  return [
    config.tls?.fingerprint,
    rbac,
    config.terminal?.kind,
    protocol?.codec,
    protocol?.http2,
    protocol?.maxHeaderBytes,
  ];
}
