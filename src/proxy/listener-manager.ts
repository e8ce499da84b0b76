import { chmodSync } from "node:fs";
import type { Server, Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { type Address, formatAddress } from "../http/address.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { ListenerHost, ListenerService } from "../runtime/front-door.ts";
import type { Services } from "../telemetry/services.ts";
import { type ConnectionContext, connectionContext } from "./accepted-connection.ts";
import { AddressClaims } from "./address-claims.ts";
import { LocalQuota } from "./connection-quota.ts";
import type { DrainOptions } from "./drain-group.ts";
import { ListenerGeneration } from "./listener-generation.ts";
import { bind, boundAddress, canBecome, overlap } from "./listener-socket.ts";

/** Takes connections, unread, to be served elsewhere. */
export interface HandOff {
  accept(listener: string, info: ConnectionInfo, socket: Socket): void;
  /** A listener has got its first socket, or lost its last. */
  setListening(listener: string, listening: boolean): void;
}

/** A listening socket. It can pass from one listener to another without closing. */
interface Port {
  server: Server;
  /** As configured, which may be with port 0. */
  requested: Address;
  address: Address;
  generation: ListenerGeneration;
}

/** Owns the listening sockets and the connections that they accept. */
export class ListenerManager implements ListenerHost {
  shuttingDown = false;
  private readonly byName = new Map<string, Port>();
  private readonly byAddress = new Map<string, Port>();
  /** Ports whose listener has left. They serve on for as long as another listener is warming to take them. */
  private readonly vacated = new Set<Port>();
  private readonly generations = new Set<ListenerGeneration>();
  private readonly claims = new AddressClaims();
  /** The newest `serve` of each name, so that one which was overtaken or removed while binding can give way. */
  private readonly wanted = new Map<string, object>();
  private readonly context: ConnectionContext;
  private binding: Promise<unknown> = Promise.resolve();
  private updating: Promise<void> = Promise.resolve();
  private nextConnectionId = 0;
  private stopped: "none" | "inbound" | "all" = "none";

  constructor(
    private readonly services: Services,
    options: Partial<DrainOptions> = {},
    private readonly handOff?: HandOff,
  ) {
    this.context = connectionContext(services, options, new LocalQuota());
  }

  addressOf(name: string): Address | undefined {
    return this.byName.get(name)?.address;
  }

  expect(configs: readonly ListenerConfig[]): () => void {
    this.claims.plan(new Map(configs.map((config) => [config.name, this.keyOf(config)])));
    let announceEnd = (): void => {};
    this.updating = new Promise((resolve) => {
      announceEnd = resolve;
    });
    return (): void => {
      this.claims.plan(new Map());
      this.closeUnwanted();
      announceEnd();
    };
  }

  admit(config: ListenerConfig): Promise<void> {
    return this.inTurn(async () => {
      if (this.shuttingDown) return;
      const { name, address } = config;
      const key = this.keyOf(config);
      const rival = key === undefined ? undefined : this.claims.rivalOf(name, key);
      if (rival !== undefined) throw new Error(`address ${key} is already used by listener "${rival}"`);
      if (this.portAt(config) === undefined) {
        // The listener's own socket is in the way of a probe, so only the host can be tried.
        const probed = address.kind === "ip" && this.portInTheWay(config) ? { ...address, port: 0 } : address;
        (await bind(probed, (socket) => socket.destroy())).close();
      }
      this.claims.set(name, key);
      this.closeUnwanted();
    });
  }

  async serve(config: ListenerConfig, service: ListenerService, onUnused?: () => void): Promise<void> {
    const request = {};
    const isWanted = (): boolean => this.wanted.get(config.name) === request && !this.shuttingDown;
    this.wanted.set(config.name, request);
    const port = this.portAt(config);
    if (port !== undefined && port === this.byName.get(config.name) && suitsOpenConnections(port, config)) {
      port.requested = config.address;
      port.generation.replace({ config, service, onUnused });
      return;
    }
    // The same update may be about to move the listener that has the address.
    if (this.occupantOf(config) !== undefined) await this.updating;
    const generation = new ListenerGeneration({ config, service, onUnused }, this.context);
    await this.inTurn(() => this.open(config, generation, isWanted));
  }

  remove(name: string): void {
    this.wanted.delete(name);
    this.claims.set(name, undefined);
    this.vacate(name);
    this.closeUnwanted();
  }

  /** Closes listening sockets for good, those of later listeners too. Open connections go on. */
  stopAccepting(inboundOnly: boolean): void {
    if (this.stopped !== "all") this.stopped = inboundOnly ? "inbound" : "all";
    for (const port of this.byAddress.values()) this.closeIfStopped(port);
  }

  /** Stops listening, and resolves once the requests in flight have finished or the drain time has cut them. */
  shutDown(): Promise<void> {
    return this.stop((generation) => generation.finish());
  }

  /** Stops listening and cuts every connection. */
  close(): Promise<void> {
    return this.stop((generation) => generation.cut());
  }

  private async stop(end: (generation: ListenerGeneration) => void): Promise<void> {
    this.shuttingDown = true;
    for (const port of this.byAddress.values()) this.closePort(port);
    for (const generation of this.generations) end(generation);
    await Promise.all([this.binding, ...Array.from(this.generations, ({ ended }) => ended)]);
  }

  /** One bind at a time, so that a probe never takes an address from the listener that it was for. */
  private inTurn(task: () => Promise<void>): Promise<void> {
    const result = this.binding.then(task);
    this.binding = result.catch(() => {});
    return result;
  }

  /** Nothing, if the system has yet to choose the port. */
  private keyOf({ name, address }: ListenerConfig): string | undefined {
    const key = formatAddress(address);
    if (address.kind === "pipe" || address.port !== 0) return key;
    const own = this.byName.get(name);
    return own !== undefined && formatAddress(own.requested) === key ? formatAddress(own.address) : undefined;
  }

  private portAt(config: ListenerConfig): Port | undefined {
    const key = this.keyOf(config);
    return key === undefined ? undefined : this.byAddress.get(key);
  }

  /** The port that has to close, or pass to this listener, before it can have its address. */
  private portInTheWay(config: ListenerConfig): Port | undefined {
    const own = this.byName.get(config.name);
    return this.portAt(config) ?? (own !== undefined && overlap(own.address, config.address) ? own : undefined);
  }

  private occupantOf(config: ListenerConfig): string | undefined {
    const port = this.portAt(config);
    if (port === undefined) return undefined;
    const { name } = port.generation;
    return name !== config.name && this.claims.holds(name, formatAddress(port.address)) ? name : undefined;
  }

  private async open(config: ListenerConfig, generation: ListenerGeneration, isWanted: () => boolean): Promise<void> {
    if (!isWanted()) return generation.drain();
    const { name, address } = config;
    const occupant = this.occupantOf(config);
    if (occupant !== undefined)
      throw new Error(`address ${this.keyOf(config)} is still used by listener "${occupant}"`);
    const previous = this.portInTheWay(config);
    let port: Port;
    if (previous !== undefined && previous === this.portAt(config) && canBecome(previous.address, address)) {
      if (address.kind === "pipe" && address.mode !== undefined && previous.server.listening)
        chmodSync(address.path, address.mode);
      port = previous;
    } else {
      const server = await this.bindInPlaceOf(previous, address, (socket) => this.accept(socket, port));
      port = { server, requested: address, address, generation };
      // Once the old socket has gone there is no way back, and whatever overtook this replaces it in turn.
      if (previous === undefined ? !isWanted() : this.shuttingDown || !this.wanted.has(name)) {
        server.close();
        if (previous !== undefined) this.closePort(previous);
        return generation.drain();
      }
    }
    if (previous !== undefined) this.retire(previous);
    this.vacate(name);
    const bound = port.server.listening ? boundAddress(port.server, address) : port.address;
    Object.assign(port, { requested: address, address: bound, generation });
    this.closeIfStopped(port);
    this.byName.set(name, port);
    this.byAddress.set(formatAddress(port.address), port);
    if (address.kind === "ip" && address.port === 0) this.claims.set(name, formatAddress(port.address));
    this.generations.add(generation);
    this.handOff?.setListening(name, true);
    void generation.ended.then(() => this.generations.delete(generation));
    this.closeUnwanted();
  }

  private async bindInPlaceOf(
    old: Port | undefined,
    address: Address,
    accept: (socket: Socket) => void,
  ): Promise<Server> {
    const listen = async (at: Address, onConnection: (socket: Socket) => void): Promise<Server> =>
      (await bind(at, onConnection, this.handOff !== undefined)).on("error", (error) =>
        this.services.log.error(`listening on ${formatAddress(at)}: ${error.message}`),
      );
    if (old === undefined) return listen(address, accept);
    old.server.close();
    try {
      return await listen(address, accept);
    } catch (error) {
      old.server = await listen(old.address, (socket) => this.accept(socket, old));
      if (this.byAddress.get(formatAddress(old.address)) !== old) old.server.close();
      throw error;
    }
  }

  private vacate(name: string): void {
    const port = this.byName.get(name);
    if (port !== undefined) this.vacated.add(port);
    this.byName.delete(name);
  }

  private closeIfStopped({ server, generation }: Port): void {
    if (this.stopped === "all" || (this.stopped === "inbound" && generation.version.config.inbound)) server.close();
  }

  private closeUnwanted(): void {
    for (const port of this.vacated) if (!this.claims.isWanted(formatAddress(port.address))) this.closePort(port);
  }

  private closePort(port: Port): void {
    port.server.close();
    this.retire(port);
  }

  /** Drains the port's connections, and leaves its socket as it is. */
  private retire(port: Port): void {
    const { generation } = port;
    if (this.byName.get(generation.name) === port) this.byName.delete(generation.name);
    this.byAddress.delete(formatAddress(port.address));
    this.vacated.delete(port);
    generation.drain();
    const isItsOwn = (other: Port): boolean => other.generation.name === generation.name;
    this.handOff?.setListening(generation.name, this.byName.has(generation.name) || [...this.vacated].some(isItsOwn));
  }

  private accept(socket: Socket, { address, generation }: Port): void {
    const info = describeConnection(this.nextConnectionId++, socket, address);
    if (info === undefined) socket.destroy();
    else if (this.handOff !== undefined) this.handOff.accept(generation.name, info, socket);
    else generation.accept(socket, info);
  }
}

function suitsOpenConnections({ address, generation }: Port, config: ListenerConfig): boolean {
  const requested =
    config.address.kind === "ip" && address.kind === "ip" ? { ...config.address, port: address.port } : config.address;
  return isDeepStrictEqual(address, requested) && generation.canServe(config);
}

/** An IPv4 client of an IPv6 socket has its IPv4 address. */
function unmapped(host: string): string {
  return host.startsWith("::ffff:") && host.includes(".") ? host.slice("::ffff:".length) : host;
}

/** Undefined if the client has already gone. */
function describeConnection(id: number, socket: Socket, listening: Address): ConnectionInfo | undefined {
  if (listening.kind === "pipe") return { id, remote: listening, local: listening };
  const { remoteAddress, remotePort, localAddress } = socket;
  if (remoteAddress === undefined || remotePort === undefined || localAddress === undefined) return undefined;
  return {
    id,
    remote: { kind: "ip", host: unmapped(remoteAddress), port: remotePort },
    local: { kind: "ip", host: unmapped(localAddress), port: listening.port },
  };
}
