import type { Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { Address } from "../../http/address.ts";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import { addressesOf, type ListenerConfig } from "../../resources/listener.ts";
import type { ListenerHost, ListenerService } from "../../runtime/front-door.ts";
import type { Services } from "../../telemetry/services.ts";
import { type ConnectionContext, connectionContext } from "../accepted-connection.ts";
import type { ConnectionQuota } from "../connection-quota.ts";
import type { DrainOptions } from "../drain-group.ts";
import { ListenerGeneration } from "../listener-generation.ts";

/** A worker's listeners. They have no sockets, and get their connections from the primary. */
export class WorkerListeners implements ListenerHost {
  private readonly current = new Map<string, { addresses: readonly Address[]; generation: ListenerGeneration }>();
  /** These serve on for as long as the primary keeps their socket for a successor. */
  private readonly removed = new Set<string>();
  private readonly generations = new Set<ListenerGeneration>();
  private readonly context: ConnectionContext;

  constructor(
    services: Services,
    options: Partial<DrainOptions>,
    quota: ConnectionQuota,
    private readonly announce: (name: string, serving: boolean) => void,
  ) {
    this.context = connectionContext(services, options, quota);
  }

  /** Addresses are the primary's to check. */
  async admit(): Promise<void> {}

  async serve(config: ListenerConfig, service: ListenerService, onUnused?: () => void): Promise<void> {
    const { name } = config;
    const addresses = addressesOf(config);
    const previous = this.current.get(name);
    const returning = this.removed.delete(name);
    if (previous?.generation.canServe(config) && !returning && isDeepStrictEqual(previous.addresses, addresses)) {
      previous.generation.replace({ config, service, onUnused });
      return;
    }
    const generation = new ListenerGeneration({ config, service, onUnused }, this.context);
    this.current.set(name, { addresses, generation });
    this.generations.add(generation);
    void generation.ended.then(() => this.generations.delete(generation));
    if (previous === undefined) this.announce(name, true);
    else previous.generation.drain();
  }

  remove(name: string): void {
    if (this.current.has(name)) this.removed.add(name);
  }

  /** Drains the removed listeners that are not among those with a socket. */
  follow(listening: ReadonlySet<string>): void {
    for (const name of this.removed) {
      if (listening.has(name)) continue;
      this.current.get(name)?.generation.drain();
      this.current.delete(name);
      this.removed.delete(name);
      this.announce(name, false);
    }
  }

  accept(name: string, info: ConnectionInfo, socket: Socket): void {
    const generation = this.current.get(name)?.generation;
    // The option belongs to the socket object, and does not cross with the descriptor.
    socket.allowHalfOpen = true;
    if (generation === undefined) socket.destroy();
    else generation.accept(socket.setNoDelay(true), info);
  }

  async stop(drain: boolean): Promise<void> {
    for (const generation of this.generations) {
      if (drain) generation.finish();
      else generation.cut();
    }
    await Promise.all(Array.from(this.generations, ({ ended }) => ended));
  }
}
