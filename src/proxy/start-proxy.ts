import { startAdminServer } from "../admin/admin-server.ts";
import type { Address } from "../http/address.ts";
import type { Clock, Random } from "../http/clock.ts";
import { ConfigReader, type ReaderOptions } from "../runtime/config-reader.ts";
import type { ConfigView } from "../runtime/config-view.ts";
import { loadBootstrap } from "../runtime/load-bootstrap.ts";
import { Runtime } from "../runtime/runtime.ts";
import { RuntimeView } from "../runtime/runtime-view.ts";
import { SavedState } from "../runtime/state/saved-state.ts";
import { type ConfigDocument, parseConfigText } from "../schema/config-file.ts";
import { loadFilters } from "../sdk/load-filters.ts";
import { fileOutputs } from "../telemetry/access-log/log-file.ts";
import { createLogger, type Logger, type LogLevel, messageOf } from "../telemetry/logger.ts";
import { createServices, type Http1CodecName, type Services } from "../telemetry/services.ts";
import { AdminControl } from "./admin-control.ts";
import { bootstrapWarnings } from "./bootstrap-warnings.ts";
import { type DrainOptions, withDrainDefaults } from "./drain-group.ts";
import { ListenerManager } from "./listener-manager.ts";
import { MemoryMonitor, type MemoryOptions } from "./memory-monitor.ts";
import type { Primary } from "./workers/primary.ts";

export interface ProxyOptions extends ReaderOptions, MemoryOptions, Partial<DrainOptions> {
  /** Proto JSON, or documents to merge in order. */
  readonly bootstrap: object | readonly ConfigDocument[];
  /** Files or packages that export filters. Each worker loads them too. */
  readonly filterModules?: readonly string[];
  /** For the workers, and for this process unless it is given `log`. */
  readonly logLevel?: LogLevel;
  readonly log?: Logger;
  readonly clock?: Clock;
  readonly random?: Random;
  readonly http1Codec?: Http1CodecName;
  readonly routeWaitMs?: number;
  /** How long a line of an access log may wait to be written. */
  readonly fileFlushIntervalMs?: number;
  /** Where accepted config is saved, and restored from. */
  readonly stateDir?: string;
  readonly savePrivateKeys?: boolean;
  /** The admin port has told the proxy to quit, and it is about to close. */
  readonly onQuit?: () => void;
}

export interface RunningProxy {
  /** Resolves once the first listeners accept connections. */
  readonly ready: Promise<void>;
  readonly adminAddress: Address | undefined;
  readonly view: ConfigView;
  addressOf(listenerName: string): Address | undefined;
  reopenLogs(): void;
  /** Stops accepting, and resolves once the requests in flight have ended or the drain time has passed. */
  shutDown(): Promise<void>;
  /** Cuts every connection. */
  close(): Promise<void>;
}

/** Resolves once the bootstrap is accepted and the admin port is open. */
export async function startProxy(options: ProxyOptions): Promise<RunningProxy> {
  const basics = createServices(
    options.log ?? createLogger(options.logLevel ?? "info"),
    options.clock,
    options.random,
    options.http1Codec,
  );
  const accessLogs = fileOutputs(basics, options.fileFlushIntervalMs);
  const services: Services = { ...basics, accessLogs };
  const filters = [...(options.filters ?? []), ...(await loadFilters(options.filterModules))];
  const reader = new ConfigReader(services, { ...options, filters });
  const documents: readonly ConfigDocument[] = Array.isArray(options.bootstrap)
    ? options.bootstrap
    : [parseConfigText(JSON.stringify(options.bootstrap), "bootstrap")];
  const bootstrap = await loadBootstrap(documents, reader).catch(async (error: unknown) => {
    await reader.filterStates.close();
    throw error;
  });
  for (const warning of bootstrapWarnings(bootstrap)) services.log.warn(warning);
  const { id = "", cluster = "" } = bootstrap.resource.value.node ?? {};
  const { stateDir: directory, savePrivateKeys = false } = options;
  const state =
    directory === undefined
      ? undefined
      : await SavedState.open({ directory, savePrivateKeys, node: { id, cluster }, schema: reader.schema, services });
  const primary = await primaryFor(options, documents, services, () => runtime);
  const host = new ListenerManager(services, options, primary);
  const runtime: Runtime = new Runtime({
    bootstrap,
    reader,
    services,
    host,
    state,
    routeWaitMs: options.routeWaitMs,
    replicas: primary,
    source: primary && ((client) => primary.observe(client)),
  });
  const view = new RuntimeView(runtime, primary);
  const address = bootstrap.resource.value.admin;
  let admin: Awaited<ReturnType<typeof startAdminServer>> | undefined;
  const settings = { concurrency: options.concurrency ?? 1, ...withDrainDefaults(options) };
  const control = new AdminControl(settings, services, host, primary, () => {
    services.log.info("admin: closing every connection");
    options.onQuit?.();
    close().catch((error: unknown) => services.log.error(`admin: ${messageOf(error)}`));
  });
  const memory = new MemoryMonitor(services, options, bootstrap.resource.value.heapThresholds);
  const close = async (): Promise<void> => {
    memory.stop();
    control.close();
    const saved = state?.close();
    if (runtime.tracers.hasUnsentSpans) await runtime.tracers.flush();
    runtime.close();
    await Promise.all([saved, host.close(), primary?.close(), admin?.close()]);
    await Promise.all([reader.filterStates.close(), accessLogs.close()]);
  };
  try {
    admin = address && (await startAdminServer({ address, control, view, services }));
    if (primary === undefined) memory.start();
    else primary.start();
    await runtime.start();
  } catch (error) {
    await close();
    throw error;
  }
  return {
    ready: runtime.whenReady.then(() => primary?.whenReady),
    adminAddress: admin?.address,
    view,
    reopenLogs: () => accessLogs.reopen(),
    addressOf: (name) => host.addressOf(name),
    async shutDown(): Promise<void> {
      // Saving ends here, since a successor may start on the same directory while this one drains.
      await Promise.all([state?.close(), host.shutDown(), primary?.shutDown()]);
      await close();
    },
    close,
  };
}

async function primaryFor(
  options: ProxyOptions,
  documents: readonly ConfigDocument[],
  services: Services,
  runtime: () => Runtime,
): Promise<Primary | undefined> {
  const { concurrency = 1, logLevel, missingRouter, routeWaitMs, drainTimeMs, drainStrategy, http1Codec } = options;
  if (concurrency <= 1) return undefined;
  if (options.filters?.length) throw new Error("filters that are given as objects cannot reach worker processes");
  const bootstrap = documents.map(({ value }) => value);
  const setup = { bootstrap, logLevel, missingRouter, routeWaitMs, drainTimeMs, drainStrategy, http1Codec };
  const { Primary } = await import("./workers/primary.ts");
  return new Primary(
    concurrency,
    {
      ...setup,
      concurrency,
      memoryLimitBytes: options.memoryLimitBytes,
      filterModules: options.filterModules,
      fileFlushIntervalMs: options.fileFlushIntervalMs,
    },
    services,
    (name) => runtime().clusters.get(name)?.activeResource,
  );
}
