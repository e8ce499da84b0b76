import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { connectionFacts } from "../match/facts.ts";
import type { NetworkFilter } from "../resources/network-filters.ts";
import { GLOBAL_LIMIT_KEY, listenerLimitKey } from "../resources/overload-manager.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import type { ConnectionStats } from "../telemetry/stats/downstream-stats.ts";
import { ConnectionCeiling } from "./connection-ceiling.ts";
import { ConnectionLog } from "./connection-log.ts";
import type { ConnectionQuota } from "./connection-quota.ts";
import type { DownstreamCodec, DownstreamConnection } from "./downstream-codec.ts";
import { type DrainOptions, type GroupMember, withDrainDefaults } from "./drain-group.ts";
import { type Inspected, runListenerFilters } from "./listener-filters.ts";
import type { ListenerGeneration } from "./listener-generation.ts";
import { DetectingCodec } from "./protocol-detection.ts";
import type { ServedChain } from "./served-chain.ts";
import { proxyTcp } from "./tcp-proxy.ts";

/** What all the connections of one process share. */
export interface ConnectionContext {
  readonly services: Services;
  readonly codec: DownstreamCodec;
  readonly quota: ConnectionQuota;
  readonly ceiling: ConnectionCeiling;
  readonly drainOptions: DrainOptions;
}

export function connectionContext(
  services: Services,
  options: Partial<DrainOptions>,
  quota: ConnectionQuota,
): ConnectionContext {
  const ceiling = new ConnectionCeiling(services.log);
  return { services, codec: new DetectingCodec(services), quota, ceiling, drainOptions: withDrainDefaults(options) };
}

/** Takes a socket through the limits, the listener filters, and its chain's filters and handshake, to the terminal. */
export class AcceptedConnection implements GroupMember {
  private chain: ServedChain | undefined = undefined;
  private terminal: DownstreamConnection | undefined = undefined;
  /** Present if the listener or its TCP proxy has an access log. */
  private log: ConnectionLog | undefined = undefined;
  private timer: Timer | undefined = undefined;
  private readonly releases: (() => void)[] = [];

  constructor(
    private readonly socket: Socket,
    private readonly listener: ListenerGeneration,
    private readonly context: ConnectionContext,
  ) {}

  start(info: ConnectionInfo): void {
    const { socket, listener } = this;
    const { services } = this.context;
    const { config, service } = listener.version;
    listener.connections.add(this);
    this.countIn(service.stats.connections);
    if (config.accessLogs.length > 0) this.log = new ConnectionLog(socket, info, config.accessLogs, services);
    socket.on("error", this.cut).on("close", () => this.onClose());
    if (this.shedIf(services.overload.refusesConnections)) return;
    const ownKey = listenerLimitKey(config.name);
    const monitorLimit = config.bypassesOverloadManager ? undefined : service.globalLimit;
    const globalLimit = monitorLimit ?? services.runtimeValues.integer(GLOBAL_LIMIT_KEY);
    this.releases.push(this.context.ceiling.enter());
    if (
      (globalLimit ?? service.globalLimit) === undefined &&
      !config.ignoresGlobalLimit &&
      this.context.ceiling.refuses()
    ) {
      this.countRefusal(GLOBAL_LIMIT_KEY);
      this.cut();
      return;
    }
    this.count(GLOBAL_LIMIT_KEY, config.ignoresGlobalLimit ? undefined : globalLimit, 0, () =>
      this.count(ownKey, services.runtimeValues.integer(ownKey), 0, () =>
        runListenerFilters(socket, info, config.filters, services.clock, (found) => this.step(() => this.match(found))),
      ),
    );
  }

  drain(): void {
    if (this.terminal === undefined) this.cut();
    else this.terminal.drain();
  }

  readonly cut = (): void => void this.socket.destroy();

  /** A step may come after the connection has gone, and a throw in it costs only this connection. */
  private step(run: () => void): void {
    if (this.socket.destroyed) return;
    try {
      run();
    } catch (error) {
      this.context.services.log.error(`Listener "${this.listener.name}": ${messageOf(error)}`);
      this.cut();
    }
  }

  private count(key: string, limit: number | undefined, closeAfterMs: number, next: () => void): void {
    const done = (within: boolean): void =>
      this.step(() => {
        if (!within) this.countRefusal(key);
        if (within) next();
        else if (closeAfterMs > 0) this.timer = this.context.services.clock.after(closeAfterMs, this.cut);
        else this.cut();
      });
    this.releases.push(this.context.quota.take(key, limit ?? Infinity, done, this.socket));
  }

  private shedIf(overloaded: boolean): boolean {
    const { config, service } = this.listener.version;
    if (!overloaded || config.bypassesOverloadManager) return false;
    service.stats.counts.downstream_cx_overload_reject++;
    this.cut();
    return true;
  }

  private countIn(stats: ConnectionStats): void {
    const { clock } = this.context.services;
    const openedAt = clock.monotonic();
    stats.onOpen();
    this.releases.push(() => stats.onClose(Math.floor(clock.monotonic() - openedAt)));
  }

  private countRefusal(key: string): void {
    const { counts } = this.listener.version.service.stats;
    if (key === GLOBAL_LIMIT_KEY) counts.downstream_global_cx_overflow++;
    else if (key === listenerLimitKey(this.listener.name)) counts.downstream_cx_overflow++;
  }

  private match({ info, transportProtocol, applicationProtocols }: Inspected): void {
    const { local, remote, directRemote = remote, serverName = "" } = info;
    const facts = { local, remote, directRemote, serverName, transportProtocol, applicationProtocols };
    const config = this.listener.version.config.chainFor(facts);
    const chain = config?.terminal && this.listener.chains.get(config.key);
    if (this.log !== undefined) this.log.info = info;
    if (chain === undefined) {
      this.listener.version.service.stats.counts.no_filter_chain_match++;
      this.log?.noteNoChain();
      this.cut();
      return;
    }
    this.chain = chain;
    chain.connections.add(this);
    this.filter(chain, chain.service.config.filters, 0, info);
  }

  private filter(chain: ServedChain, filters: readonly NetworkFilter[], index: number, info: ConnectionInfo): void {
    const filter = filters[index];
    if (filter === undefined) {
      this.secure(chain, info);
      return;
    }
    const next = (): void => this.filter(chain, filters, index + 1, info);
    if (!(this.context.services.runtimeValues.flag(filter.enabledKey) ?? filter.enabled)) {
      next();
      return;
    }
    const key = JSON.stringify([this.listener.name, chain.service.config.key, index]);
    this.count(key, filter.maxConnections, filter.delayMs, next);
  }

  private secure(chain: ServedChain, info: ConnectionInfo): void {
    const { tls, config } = chain.service;
    if (tls === undefined) {
      this.authorize(chain, this.socket, info);
      return;
    }
    const { clock } = this.context.services;
    if (config.handshakeTimeoutMs > 0) this.timer = clock.after(config.handshakeTimeoutMs, this.cut);
    tls.accept(this.socket, (secured, tlsInfo) => {
      this.timer?.cancel();
      this.step(() => this.authorize(chain, secured, { ...info, tls: tlsInfo }));
    });
  }

  private authorize(chain: ServedChain, socket: Socket, connection: ConnectionInfo): void {
    const { rbac } = chain.service.config;
    this.log?.noteSecured(socket, connection);
    const { clock } = this.context.services;
    if (rbac.length > 0) {
      const facts = connectionFacts(connection, clock.now());
      const refusing = rbac.find(({ admits }) => !admits(facts));
      if (refusing !== undefined) {
        if (refusing.denyDelayMs > 0) this.timer = clock.after(refusing.denyDelayMs, this.cut);
        else this.cut();
        return;
      }
    }
    this.serve(chain, socket, connection);
  }

  private serve({ http, service }: ServedChain, socket: Socket, info: ConnectionInfo): void {
    const { codec, services } = this.context;
    const { terminal } = service.config;
    if (service.http?.stats !== undefined) this.countIn(service.http.stats.connections);
    if (http !== undefined) this.terminal = codec.accept(socket, info, http);
    else if (terminal?.kind === "tcp" && service.tcpStats !== undefined) {
      if (this.shedIf(services.overload.refusesRequests)) return;
      const { clusters } = this.listener.version.service;
      const { accessLogs } = terminal.config;
      if (accessLogs.length > 0) this.log ??= new ConnectionLog(socket, info, [], services);
      if (this.log !== undefined) this.log.tcpLogs = accessLogs;
      this.terminal = proxyTcp(socket, info, terminal.config, {
        log: this.log,
        clusters,
        services,
        stats: service.tcpStats,
      });
    }
  }

  private onClose(): void {
    this.log?.write();
    this.timer?.cancel();
    for (const release of this.releases) release();
    this.chain?.connections.delete(this);
    this.listener.connections.delete(this);
  }
}
