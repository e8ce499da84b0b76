import type { Socket } from "node:net";
import { systemClock } from "../../http/clock.ts";
import { ConfigReader } from "../../runtime/config-reader.ts";
import { loadBootstrap } from "../../runtime/load-bootstrap.ts";
import { Runtime } from "../../runtime/runtime.ts";
import { workerReadings } from "../../runtime/runtime-stats.ts";
import type { Tracers } from "../../runtime/tracers.ts";
import { loadFilters } from "../../sdk/load-filters.ts";
import { type LogDevice, LogOutputs } from "../../telemetry/access-log/log-outputs.ts";
import { createLogger, type Logger, messageOf } from "../../telemetry/logger.ts";
import { createServerState } from "../../telemetry/server-state.ts";
import { createServices } from "../../telemetry/services.ts";
import type { Reading } from "../../telemetry/stats/scope.ts";
import { collectFindings, type FindingsByHost } from "../../upstream/health/findings.ts";
import { collectUsage, type HostUsage } from "../../upstream/host-counts.ts";
import { MemoryMonitor } from "../memory-monitor.ts";
import type { Commit, PrimaryCalls, WorkerCalls, WorkerSetup } from "./calls.ts";
import { Channel, type Endpoint } from "./channel.ts";
import { ConfigMirror } from "./config-mirror.ts";
import { SharedQuota } from "./shared-quota.ts";
import { WorkerListeners } from "./worker-listeners.ts";

type Argument<Name extends keyof WorkerCalls> = Parameters<WorkerCalls[Name]>[0];
type Parts = Readonly<{ mirror: ConfigMirror; listeners: WorkerListeners }>;

/** A runtime that serves the connections which the primary hands it, with the config that the primary holds. */
export class Worker implements WorkerCalls {
  private readonly channel: Channel<WorkerCalls, PrimaryCalls>;
  /** Calls that come during start-up wait here, in order. */
  private readonly started: Promise<Parts>;
  private announceStart: (parts: Parts) => void = () => {};
  private listeners: WorkerListeners | undefined;
  private runtime: Runtime | undefined;
  private readonly log = createLogger("info");
  private readonly server = createServerState();
  private accessLogs: LogOutputs | undefined;
  private reader: ConfigReader | undefined;
  private tracers: Tracers | undefined;

  constructor(
    private readonly id: string,
    primary: Endpoint,
    private readonly exit: (code: number) => never,
  ) {
    this.started = new Promise((resolve) => {
      this.announceStart = resolve;
    });
    this.channel = new Channel<WorkerCalls, PrimaryCalls>(primary, this);
  }

  async start(setup: WorkerSetup): Promise<void> {
    this.log.level = setup.logLevel;
    const log = labelled(this.log, `worker ${this.id}`);
    const fail = (error: unknown): never => {
      log.error(`cannot use the primary's config: ${messageOf(error)}`);
      return this.exit(1);
    };
    const basics = { ...createServices(log, systemClock, Math.random, setup.http1Codec), server: this.server };
    this.accessLogs = new LogOutputs((path) => this.logAtPrimary(path), basics, setup.fileFlushIntervalMs);
    const requestServices = { ...basics, accessLogs: this.accessLogs };
    // The primary reads the same config, and has said all that there is to say about it.
    const services = { ...requestServices, log: { ...log, info: log.debug, warn: log.debug } };
    try {
      const reader = new ConfigReader(services, { ...setup, filters: await loadFilters(setup.filterModules) });
      this.reader = reader;
      const explain = (error: unknown): Error => new Error(messageOf(error));
      const documents = setup.bootstrap.map((value) => ({ value, explain }));
      const bootstrap = await loadBootstrap(documents, reader);
      const mirror = new ConfigMirror(reader, services, fail);
      const host = new WorkerListeners(requestServices, setup, new SharedQuota(this.channel), (name, serving) => {
        void this.channel.request("serving", { name, serving });
      });
      const { routeWaitMs } = setup;
      const source = (): ConfigMirror => mirror;
      const runtime = new Runtime({ bootstrap, reader, services, requestServices, host, routeWaitMs, source });
      this.tracers = runtime.tracers;
      new MemoryMonitor(requestServices, setup, bootstrap.resource.value.heapThresholds).start();
      await runtime.start();
      void runtime.whenReady.then(() => this.channel.request("ready", undefined));
      this.runtime = runtime;
      this.listeners = host;
      this.announceStart({ mirror, listeners: host });
    } catch (error) {
      fail(error);
    }
  }

  async review({ feed, resources }: Argument<"review">): Promise<Map<string, string>> {
    return (await this.started).mirror.review(feed, resources);
  }

  async commit(commit: Commit): Promise<void> {
    const { mirror, listeners } = await this.started;
    await mirror.commit(commit);
    listeners.follow(commit.listening);
  }

  accept({ listener, info }: Argument<"accept">, socket?: Socket): void {
    if (socket !== undefined) this.listeners?.accept(listener, info, socket);
  }

  adoptState({ server, logLevel }: Argument<"adoptState">): void {
    Object.assign(this.server, server);
    this.log.level = logLevel ?? this.log.level;
  }

  hostUsage(): Map<string, HostUsage> {
    return collectUsage(this.runtime?.clusters.all() ?? []);
  }

  findings(): FindingsByHost {
    return collectFindings(this.runtime?.clusters.all() ?? []);
  }

  stats(): Reading[] {
    return this.runtime === undefined ? [] : [...workerReadings(this.runtime)];
  }

  async stop({ drain }: Argument<"stop">): Promise<void> {
    await this.listeners?.stop(drain);
    await this.tracers?.flush();
    await this.reader?.filterStates.close();
    await this.accessLogs?.close();
    this.exit(0);
  }

  private logAtPrimary(path: string): LogDevice {
    return {
      write: (lines) => this.channel.request("log", { path, lines }).then(() => undefined, messageOf),
      release: async (): Promise<void> => {},
      abandon: (): void => {},
    };
  }
}

function labelled(log: Logger, label: string): Logger {
  return {
    debug: (message) => log.debug(`${label}: ${message}`),
    info: (message) => log.info(`${label}: ${message}`),
    warn: (message) => log.warn(`${label}: ${message}`),
    error: (message) => log.error(`${label}: ${message}`),
  };
}
