import type { Server, Socket } from "node:net";
import { type Address, formatAddress } from "../http/address.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { HttpService, ListenerHost } from "../runtime/front-door.ts";
import type { Services } from "../telemetry/services.ts";
import type { DownstreamCodec, DownstreamConnection } from "./downstream-codec.ts";
import { bind, boundAddress } from "./listener-socket.ts";
import { DetectingCodec } from "./protocol-detection.ts";

interface Listener {
  readonly server: Server;
  /** As configured, which may be with port 0. */
  readonly requested: string;
  readonly address: Address;
  readonly source: { service: HttpService };
  readonly connections: Set<DownstreamConnection>;
}

/** Owns the listening sockets and the connections that they accept. */
export class ListenerManager implements ListenerHost {
  private readonly listeners = new Map<string, Listener>();
  /** The name of the listener on each bound address. */
  private readonly holders = new Map<string, string>();
  private readonly sockets = new Set<Socket>();
  /** The newest `serve` of each name, so that one which was overtaken or removed while binding can give way. */
  private readonly wanted = new Map<string, object>();
  private readonly codec: DownstreamCodec;
  private binding: Promise<unknown> = Promise.resolve();
  private nextConnectionId = 0;
  private closed = false;

  constructor(private readonly services: Services) {
    this.codec = new DetectingCodec(services);
  }

  addressOf(name: string): Address | undefined {
    return this.listeners.get(name)?.address;
  }

  admit(config: ListenerConfig): Promise<void> {
    return this.inTurn(async () => {
      if (this.listenerAt(config)) return;
      const probe = await this.claim(config, (socket) => socket.destroy());
      probe.close();
    });
  }

  async serve(config: ListenerConfig, service: HttpService): Promise<void> {
    const request = {};
    this.wanted.set(config.name, request);
    const unchanged = this.listenerAt(config);
    if (unchanged) unchanged.source.service = service;
    else await this.inTurn(() => this.open(config, service, () => this.wanted.get(config.name) === request));
  }

  remove(name: string): void {
    this.wanted.delete(name);
    this.stop(name);
  }

  /** Stops listening and cuts every connection. */
  async close(): Promise<void> {
    this.closed = true;
    for (const name of [...this.wanted.keys()]) this.remove(name);
    const closing = [...this.sockets].map(
      (socket) => new Promise((resolve) => socket.once("close", resolve).destroy()),
    );
    await Promise.all([this.binding, ...closing]);
  }

  /** One bind at a time, so that a probe never takes an address from the listener that it was for. */
  private inTurn(task: () => Promise<void>): Promise<void> {
    const result = this.binding.then(task);
    this.binding = result.catch(() => {});
    return result;
  }

  private listenerAt({ name, address }: ListenerConfig): Listener | undefined {
    const listener = this.listeners.get(name);
    const key = formatAddress(address);
    return listener?.requested === key || this.holders.get(key) === name ? listener : undefined;
  }

  private async claim({ address }: ListenerConfig, onConnection: (socket: Socket) => void): Promise<Server> {
    const key = formatAddress(address);
    const holder = this.holders.get(key);
    if (holder !== undefined) throw new Error(`address ${key} is already used by listener "${holder}"`);
    return bind(address, onConnection);
  }

  private async open(config: ListenerConfig, service: HttpService, isWanted: () => boolean): Promise<void> {
    if (this.closed || !isWanted()) return;
    const server = await this.claim(config, (socket) => this.accept(socket, listener));
    const listener: Listener = {
      server,
      requested: formatAddress(config.address),
      address: boundAddress(server, config.address),
      source: { service },
      connections: new Set(),
    };
    if (!isWanted()) {
      server.close();
      return;
    }
    server.on("error", (error) => this.services.log.error(`listener "${config.name}": ${error.message}`));
    this.stop(config.name);
    this.listeners.set(config.name, listener);
    this.holders.set(formatAddress(listener.address), config.name);
  }

  private stop(name: string): void {
    const listener = this.listeners.get(name);
    if (listener === undefined) return;
    this.listeners.delete(name);
    this.holders.delete(formatAddress(listener.address));
    listener.server.close();
    for (const connection of listener.connections) connection.drain();
  }

  private accept(socket: Socket, listener: Listener): void {
    const info = describeConnection(this.nextConnectionId++, socket, listener.address);
    if (info === undefined) {
      socket.destroy();
      return;
    }
    const connection = this.codec.accept(socket, info, listener.source);
    listener.connections.add(connection);
    this.sockets.add(socket);
    socket.once("close", () => {
      listener.connections.delete(connection);
      this.sockets.delete(socket);
    });
  }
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
