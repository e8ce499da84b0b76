import type { Socket } from "node:net";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { ListenerService } from "../runtime/front-door.ts";
import { AcceptedConnection, type ConnectionContext } from "./accepted-connection.ts";
import { DrainGroup } from "./drain-group.ts";
import { ServedChain } from "./served-chain.ts";

export interface ListenerVersion {
  readonly config: ListenerConfig;
  readonly service: ListenerService;
  readonly onUnused: (() => void) | undefined;
}

/** The connections that a listener accepted at one list of addresses, through one list of listener filters. */
export class ListenerGeneration {
  /** Resolves once it has drained and its last connection has closed. */
  readonly ended: Promise<void>;
  readonly connections: DrainGroup;
  /** By key. */
  chains: ReadonlyMap<string, ServedChain> = new Map();
  private announceEnd: () => void = () => {};

  constructor(
    public version: ListenerVersion,
    private readonly context: ConnectionContext,
  ) {
    this.ended = new Promise((resolve) => {
      this.announceEnd = resolve;
    });
    this.connections = new DrainGroup(context.drainOptions, context.services);
    this.adoptChains();
  }

  get name(): string {
    return this.version.config.name;
  }

  canServe({ filters }: ListenerConfig): boolean {
    return filters.fingerprint === this.version.config.filters.fingerprint;
  }

  /** The chains that can go on keep their connections, and the rest drain. */
  replace(version: ListenerVersion): void {
    const { onUnused } = this.version;
    this.version = version;
    const leaving = this.adoptChains();
    let left = leaving.length;
    if (left === 0) onUnused?.();
    for (const { connections } of leaving) {
      connections.drain(() => {
        if (--left === 0) onUnused?.();
      });
    }
  }

  accept(socket: Socket, info: ConnectionInfo): void {
    new AcceptedConnection(socket, this, this.context).start(info);
  }

  drain(): void {
    this.connections.drain(() => {
      this.version.onUnused?.();
      this.announceEnd();
    });
  }

  /** Closes each connection as soon as it has no request in flight. */
  finish(): void {
    this.drain();
    this.connections.finish();
  }

  cut(): void {
    this.drain();
    this.connections.cut();
  }

  /** Gives the chains that have no place in the current version. */
  private adoptChains(): ServedChain[] {
    const previous = this.chains;
    const chains = new Map<string, ServedChain>();
    for (const [key, chain] of this.version.service.chains) {
      const kept = previous.get(key);
      chains.set(key, kept?.adopt(chain) ? kept : new ServedChain(chain, this, this.context));
    }
    this.chains = chains;
    return [...previous].flatMap(([key, chain]) => (chains.get(key) === chain ? [] : chain));
  }
}
