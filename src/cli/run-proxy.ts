import { formatAddress } from "../http/address.ts";
import type { DrainStrategy } from "../proxy/drain-group.ts";
import { defaultMemoryLimit } from "../proxy/memory-limit.ts";
import { startProxy } from "../proxy/start-proxy.ts";
import type { MissingRouter } from "../registry/filter-registry.ts";
import { validateBootstrap } from "../runtime/validate-bootstrap.ts";
import { type ConfigDocument, parseConfigText, readConfigFile } from "../schema/config-file.ts";
import { loadFilters } from "../sdk/load-filters.ts";
import { createLogger, type LogLevel } from "../telemetry/logger.ts";
import { createServices, type Http1CodecName } from "../telemetry/services.ts";

export interface ProxyFlags {
  readonly configPath?: string;
  readonly configYaml?: string;
  readonly filter?: readonly string[];
  readonly mode: "serve" | "validate";
  readonly logLevel: LogLevel;
  readonly concurrency: number;
  readonly maxMemoryMb?: number;
  readonly http1Codec?: Http1CodecName;
  readonly missingRouter: MissingRouter;
  readonly drainTimeS?: number;
  readonly drainStrategy: DrainStrategy;
  readonly routeWaitS?: number;
  readonly fileFlushIntervalMsec?: number;
  readonly stateDir?: string;
  readonly savePrivateKeys?: boolean;
}

export async function runProxy(flags: ProxyFlags): Promise<void> {
  const documents: ConfigDocument[] = [];
  if (flags.configPath !== undefined) documents.push(await readConfigFile(flags.configPath));
  if (flags.configYaml !== undefined) documents.push(parseConfigText(flags.configYaml, "--config-yaml"));
  if (documents.length === 0) throw new Error("give a bootstrap with -c or --config-yaml; see --help");
  if (flags.savePrivateKeys && flags.stateDir === undefined) throw new Error("--save-private-keys needs --state-dir");
  await (flags.mode === "validate" ? validate(documents, flags) : serve(documents, flags));
}

async function validate(documents: readonly ConfigDocument[], flags: ProxyFlags): Promise<void> {
  const services = createServices(createLogger("off"));
  const options = { ...flags, filters: await loadFilters(flags.filter) };
  for (const { kind, resource, path, text } of await validateBootstrap(documents, services, options)) {
    console.log(`${kind}: ${resource}: ${path}: ${text}`);
  }
  console.log(`configuration '${flags.configPath ?? ""}' OK`);
}

async function serve(bootstrap: readonly ConfigDocument[], flags: ProxyFlags): Promise<void> {
  const log = createLogger(flags.logLevel);
  const proxy = await startProxy({
    bootstrap,
    log,
    logLevel: flags.logLevel,
    filterModules: flags.filter,
    concurrency: flags.concurrency,
    memoryLimitBytes: flags.maxMemoryMb === undefined ? defaultMemoryLimit() : flags.maxMemoryMb * 1024 * 1024,
    http1Codec: flags.http1Codec,
    missingRouter: flags.missingRouter,
    drainTimeMs: flags.drainTimeS && flags.drainTimeS * 1000,
    drainStrategy: flags.drainStrategy,
    routeWaitMs: flags.routeWaitS && flags.routeWaitS * 1000,
    fileFlushIntervalMs: flags.fileFlushIntervalMsec,
    stateDir: flags.stateDir,
    savePrivateKeys: flags.savePrivateKeys,
  });
  if (proxy.adminAddress !== undefined) log.info(`admin address: ${formatAddress(proxy.adminAddress)}`);
  void proxy.ready.then(() => log.info("ready"));
  let stopping = false;
  const stop = (signal: NodeJS.Signals): void => {
    const graceful = signal === "SIGTERM" && !stopping;
    stopping = true;
    log.info(graceful ? `${signal}: finishing requests in flight` : `${signal}: closing every connection`);
    if (!graceful) process.off("SIGINT", stop).off("SIGTERM", stop);
    void (graceful ? proxy.shutDown() : proxy.close());
  };
  process.on("SIGUSR1", () => {
    log.info("SIGUSR1: reopening access logs");
    proxy.reopenLogs();
  });
  process.on("SIGINT", stop).on("SIGTERM", stop);
}
