import { chmodSync } from "node:fs";
import type { Server, Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { type Address, formatAddress, hasAnyPort } from "../http/address.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { addressesOf, type ListenerConfig } from "../resources/listener.ts";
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

/** One of the addresses that a listener asks for. */
interface Slot {
  address: Address;
  /** Nothing, if the system has yet to choose the port. */
  key: string | undefined;
  /** The socket that is there already. */
  port: Port | undefined;
}

/** Owns the listening sockets and the connections that they accept. */
export class ListenerManager implements ListenerHost {
  shuttingDown = false;
  private readonly byName = new Map<string, readonly Port[]>();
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
    return this.portsOf(name)[0]?.address;
  }

  additionalAddressesOf(name: string): Address[] {
    return this.portsOf(name)
      .slice(1)
      .map(({ address }) => address);
  }

  expect(configs: readonly ListenerConfig[]): () => void {
    this.claims.plan(new Map(configs.map((config) => [config.name, keysOf(this.slotsOf(config))])));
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
      const { name } = config;
      const slots = this.slotsOf(config);
      for (const key of keysOf(slots)) {
        const rival = this.claims.rivalOf(name, key);
        if (rival !== undefined) throw new Error(`address ${key} is already used by listener "${rival}"`);
      }
      const inTheWay = this.portsInTheWay(name, slots);
      const probes: Server[] = [];
      try {
        for (const { address, port } of slots) {
          if (port !== undefined) continue;
          // The listener's own socket is in the way of a probe, so only the host can be tried.
          const blocked = address.kind === "ip" && inTheWay.some((own) => overlap(own.address, address));
          probes.push(await bind(blocked ? { ...address, port: 0 } : address, (socket) => socket.destroy()));
        }
      } finally {
        for (const probe of probes) probe.close();
      }
      this.claims.set(name, keysOf(slots));
      this.closeUnwanted();
    });
  }

  async serve(config: ListenerConfig, service: ListenerService, onUnused?: () => void): Promise<void> {
    const request = {};
    const isWanted = (): boolean => this.wanted.get(config.name) === request && !this.shuttingDown;
    this.wanted.set(config.name, request);
    const slots = this.slotsOf(config);
    const own = this.portsOf(config.name);
    const unmoved = own.length === slots.length && own.every((port, index) => isBoundAsAsked(port, slots[index]));
    if (unmoved && own[0]?.generation.canServe(config)) {
      for (const { port, address } of slots) if (port !== undefined) port.requested = address;
      own[0].generation.replace({ config, service, onUnused });
      return;
    }
    // The same update may be about to move the listener that has the address.
    if (slots.some((slot) => this.occupantOf(config.name, slot) !== undefined)) await this.updating;
    const generation = new ListenerGeneration({ config, service, onUnused }, this.context);
    await this.inTurn(() => this.open(config, generation, isWanted));
  }

  remove(name: string): void {
    this.wanted.delete(name);
    this.claims.set(name, []);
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

  private portsOf(name: string): readonly Port[] {
    return this.byName.get(name) ?? [];
  }

  private slotsOf(config: ListenerConfig): Slot[] {
    const unmatched = [...this.portsOf(config.name)];
    return addressesOf(config).map((address) => {
      const key = formatAddress(address);
      if (!hasAnyPort(address)) return { address, key, port: this.byAddress.get(key) };
      const index = unmatched.findIndex(({ requested }) => formatAddress(requested) === key);
      const [port] = index === -1 ? [] : unmatched.splice(index, 1);
      return { address, key: port && formatAddress(port.address), port };
    });
  }

  /** The ports that have to close before the listener can have its addresses. */
  private portsInTheWay(name: string, slots: readonly Slot[]): Port[] {
    const blocks = (own: Port): boolean =>
      slots.every(({ port }) => port !== own) &&
      slots.some(({ address, port }) => port === undefined && overlap(own.address, address));
    const unfit = slots.flatMap((slot) => (slot.port !== undefined && !reusablePort(slot) ? slot.port : []));
    return [...unfit, ...this.portsOf(name).filter(blocks)];
  }

  private occupantOf(name: string, { port }: Slot): string | undefined {
    if (port === undefined) return undefined;
    const holder = port.generation.name;
    return holder !== name && this.claims.holds(holder, formatAddress(port.address)) ? holder : undefined;
  }

  private async open(config: ListenerConfig, generation: ListenerGeneration, isWanted: () => boolean): Promise<void> {
    if (!isWanted()) return generation.drain();
    const { name } = config;
    const slots = this.slotsOf(config);
    for (const slot of slots) {
      const occupant = this.occupantOf(name, slot);
      if (occupant !== undefined) throw new Error(`address ${slot.key} is still used by listener "${occupant}"`);
    }
    const inTheWay = this.portsInTheWay(name, slots);
    const fresh = await this.bindInPlaceOf(inTheWay, slots, generation);
    // Once an old socket has gone there is no way back, and whatever overtook this replaces it in turn.
    if (inTheWay.length === 0 ? !isWanted() : this.shuttingDown || !this.wanted.has(name)) {
      for (const { server } of fresh.values()) server.close();
      for (const port of inTheWay) this.closePort(port);
      return generation.drain();
    }
    for (const port of [...inTheWay, ...slots.flatMap((slot) => reusablePort(slot) ?? [])]) this.retire(port);
    this.vacate(name);
    const ports = slots.flatMap((slot) => {
      const port = fresh.get(slot) ?? slot.port;
      if (port === undefined) return [];
      const address = port.server.listening ? boundAddress(port.server, slot.address) : port.address;
      Object.assign(port, { requested: slot.address, address, generation });
      this.closeIfStopped(port);
      this.byAddress.set(formatAddress(address), port);
      return port;
    });
    this.byName.set(name, ports);
    if (slots.some(({ address }) => hasAnyPort(address))) this.claims.set(name, keysOf(this.slotsOf(config)));
    this.generations.add(generation);
    this.handOff?.setListening(name, true);
    void generation.ended.then(() => this.generations.delete(generation));
    this.closeUnwanted();
  }

  /** Binds every slot that needs a new socket. If one fails, none is bound and the old ports listen again. */
  private async bindInPlaceOf(
    old: readonly Port[],
    slots: readonly Slot[],
    generation: ListenerGeneration,
  ): Promise<Map<Slot, Port>> {
    const fresh = new Map<Slot, Port>();
    for (const { server } of old) server.close();
    try {
      for (const slot of slots) {
        if (reusablePort(slot)) continue;
        const { address } = slot;
        const server = await this.listen(address, (socket) => this.accept(socket, port));
        const port: Port = { server, requested: address, address: boundAddress(server, address), generation };
        fresh.set(slot, port);
      }
      for (const slot of slots) {
        const { address } = slot;
        if (address.kind === "pipe" && address.mode !== undefined && reusablePort(slot)?.server.listening)
          chmodSync(address.path, address.mode);
      }
      return fresh;
    } catch (error) {
      for (const { server } of fresh.values()) server.close();
      for (const port of old) {
        port.server = await this.listen(port.address, (socket) => this.accept(socket, port));
        if (this.byAddress.get(formatAddress(port.address)) !== port) port.server.close();
      }
      throw error;
    }
  }

  private async listen(address: Address, onConnection: (socket: Socket) => void): Promise<Server> {
    const server = await bind(address, onConnection, this.handOff !== undefined);
    return server.on("error", (error) =>
      this.services.log.error(`listening on ${formatAddress(address)}: ${error.message}`),
    );
  }

  private vacate(name: string): void {
    for (const port of this.portsOf(name)) this.vacated.add(port);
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

  /** Leaves the port's socket as it is. A generation drains when it loses its last port. */
  private retire(port: Port): void {
    const { generation } = port;
    const { name } = generation;
    const own = this.portsOf(name).filter((other) => other !== port);
    if (own.length === 0) this.byName.delete(name);
    else this.byName.set(name, own);
    this.byAddress.delete(formatAddress(port.address));
    this.vacated.delete(port);
    const remaining = [...own];
    for (const other of this.vacated) if (other.generation.name === name) remaining.push(other);
    if (remaining.every((other) => other.generation !== generation)) generation.drain();
    this.handOff?.setListening(name, remaining.length > 0);
  }

  private accept(socket: Socket, { address, generation }: Port): void {
    const info = describeConnection(this.nextConnectionId++, socket, address);
    if (info === undefined) socket.destroy();
    else if (this.handOff !== undefined) this.handOff.accept(generation.name, info, socket);
    else generation.accept(socket, info);
  }
}

function keysOf(slots: readonly Slot[]): string[] {
  return slots.flatMap(({ key }) => key ?? []);
}

function reusablePort({ address, port }: Slot): Port | undefined {
  return port !== undefined && canBecome(port.address, address) ? port : undefined;
}

function isBoundAsAsked(port: Port, slot: Slot | undefined): boolean {
  if (slot?.port !== port) return false;
  const { address } = port;
  const asked =
    slot.address.kind === "ip" && address.kind === "ip" ? { ...slot.address, port: address.port } : slot.address;
  return isDeepStrictEqual(address, asked);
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
