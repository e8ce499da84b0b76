import { type AdminServer, startAdminServer } from "../admin/admin-server.ts";
import type { Address } from "../http/address.ts";
import type { Clock, Timer } from "../http/clock.ts";
import { ConfigReader } from "../runtime/config-reader.ts";
import type { HttpService } from "../runtime/front-door.ts";
import { loadBootstrap } from "../runtime/load-bootstrap.ts";
import { Runtime } from "../runtime/runtime.ts";
import { RuntimeView } from "../runtime/runtime-view.ts";
import { plugInOf } from "../sdk/register-filter.ts";
import { fileOutputs } from "../telemetry/access-log/log-file.ts";
import { createLogger } from "../telemetry/logger.ts";
import { createServices, type Services } from "../telemetry/services.ts";
import type { ConfigSource } from "../xds/config-source.ts";
import type { ResourceSource, Watch } from "../xds/watch.ts";
import type { Lack } from "../xds/xds-client.ts";
import { ApiListeners } from "./api-listeners.ts";
import type { ClientBootstrap } from "./grpc-bootstrap.ts";
import type { KeepAlive } from "./keep-alive.ts";
import type { Door, MeshOptions } from "./mesh-client.ts";

const DEFAULT_RESOURCE_TIMEOUT_MS = 15_000;

/** There is no such listener; there is no telling without the control plane; or anything else. */
export type FailureKind = "absent" | "unreachable" | "broken";

type Failure = Readonly<{ kind: FailureKind; message: string }>;

interface EngineSetup {
  readonly options: MeshOptions;
  readonly door: Door;
  readonly translated: ClientBootstrap;
  readonly clock: Clock;
  readonly keepAlive: KeepAlive;
  /** With no name, any listener may be affected. */
  onChange(listener?: string): void;
}

/** A runtime that serves API listeners, and its admin port. */
export class ClientEngine {
  private admin: AdminServer | undefined = undefined;
  private secondChance: Timer | undefined = undefined;

  private constructor(
    private readonly runtime: Runtime,
    private readonly host: ApiListeners,
    private readonly listenerSource: ConfigSource | undefined,
  ) {}

  static async start({ options, door, translated, clock, keepAlive, onChange }: EngineSetup): Promise<ClientEngine> {
    const basics = createServices(createLogger(options.logLevel ?? "warn"), clock);
    const services: Services = { ...basics, keepAlive, accessLogs: fileOutputs(basics) };
    const { documents, runtimeOptions, warnings } = translated;
    for (const warning of warnings) services.log.warn(warning);
    const filters = options.filters?.map(plugInOf);
    const reader = new ConfigReader(services, { filters, door });
    const bootstrap = await loadBootstrap(documents, reader).catch(async (error: unknown) => {
      await reader.filterStates.close();
      throw error;
    });
    const { ads, lds, admin } = bootstrap.resource.value;
    const timeoutMs = options.resourceTimeoutMs;
    const fromAds: ConfigSource | undefined = (runtimeOptions.adsServers?.[0] ?? ads) && {
      kind: "ads",
      initialFetchTimeoutMs: timeoutMs ?? DEFAULT_RESOURCE_TIMEOUT_MS,
    };
    const host = new ApiListeners(onChange);
    const runtime = new Runtime({
      ...runtimeOptions,
      bootstrap,
      reader,
      services,
      host,
      byName: { clusters: fromAds },
      onAnswer: onChange,
      onReachability: () => engine.onReachability(timeoutMs ?? DEFAULT_RESOURCE_TIMEOUT_MS, onChange),
      source: timeoutMs === undefined ? undefined : (client) => withTimeout(client, timeoutMs),
    });
    const engine: ClientEngine = new ClientEngine(runtime, host, lds ?? fromAds);
    try {
      const address: Address | undefined = options.admin
        ? { kind: "ip", host: options.admin.host ?? "127.0.0.1", port: options.admin.port }
        : admin;
      engine.admin = address && (await startAdminServer({ address, view: new RuntimeView(runtime), services }));
      await runtime.start();
    } catch (error) {
      await engine.close();
      throw error;
    }
    return engine;
  }

  get services(): Services {
    return this.runtime.options.services;
  }

  get adminAddress(): Address | undefined {
    return this.admin?.address;
  }

  subscribe(name: string): Watch | undefined {
    const { listeners, options } = this.runtime;
    if (listeners.isStatic(name) || this.listenerSource === undefined) return undefined;
    return listeners.watchNamed(options.reader.listenerType, name, this.listenerSource);
  }

  serviceOf(name: string): HttpService | undefined {
    const http = this.host.get(name)?.http;
    return http?.hasRoutes ? http : undefined;
  }

  /** For a listener that has no service. Undefined while it is worth waiting. */
  whyUnusable(name: string): Failure | undefined {
    const { xds, listeners, options } = this.runtime;
    const { listenerType, routeTableType } = options.reader;
    const subject = `Listener ${JSON.stringify(name)}`;
    const terminal = this.host.get(name)?.config.chains[0]?.terminal;
    if (terminal?.kind === "http" && terminal.config.routes.kind === "rds") {
      const lack = xds.whyMissing(routeTableType.typeName, terminal.config.routes.name);
      return this.failureOf(lack, "broken", `${subject} has no routes: `);
    }
    if (listeners.isStatic(name)) return undefined;
    if (this.listenerSource === undefined) {
      return { kind: "absent", message: `${subject} is not in the bootstrap, which names no control plane` };
    }
    const lack = xds.whyMissing(listenerType.typeName, name);
    if (lack !== undefined || xds.unreachable === undefined) return this.failureOf(lack, "absent", "");
    return { kind: "unreachable", message: `${subject} is not ready: ${xds.unreachable}` };
  }

  async close(): Promise<void> {
    this.secondChance?.cancel();
    if (this.runtime.tracers.hasUnsentSpans) await this.runtime.tracers.flush();
    this.runtime.close();
    await Promise.all([this.admin?.close(), this.runtime.options.reader.filterStates.close()]);
    await this.runtime.options.services.accessLogs?.close();
  }

  private failureOf(lack: Lack | undefined, ifAbsent: FailureKind, prefix: string): Failure | undefined {
    if (lack === undefined || lack.cause === "pending") return undefined;
    const { cause, message } = lack;
    if (cause === "timeout" && this.secondChance !== undefined) return undefined;
    const kind = cause === "unreachable" ? cause : cause === "rejected" ? "broken" : ifAbsent;
    return { kind, message: prefix + message };
  }

  /** Time that ran out while the control plane was unreachable says nothing about what it has. */
  private onReachability(timeoutMs: number, onChange: () => void): void {
    this.secondChance?.cancel();
    this.secondChance = this.services.clock.after(timeoutMs, () => {
      this.secondChance = undefined;
      onChange();
    });
    onChange();
  }
}

function withTimeout(client: ResourceSource, initialFetchTimeoutMs: number): ResourceSource {
  return {
    watch: (type, name, source, watcher) => client.watch(type, name, { ...source, initialFetchTimeoutMs }, watcher),
    watchAll: (type, source, watcher) => client.watchAll(type, { ...source, initialFetchTimeoutMs }, watcher),
  };
}
