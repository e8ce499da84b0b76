import type { Address } from "../http/address.ts";
import type { ConfigDocument } from "../schema/config-file.ts";
import type { Filter } from "../sdk/define-filter.ts";
import type { LogLevel } from "../telemetry/logger.ts";

export interface ProxyOptions {
  /** An Envoy bootstrap: a path, YAML or JSON text, or an object. */
  readonly bootstrap: string | object;
  /** Made by `defineFilter` or `defineDumpFilter`. */
  readonly filters?: readonly Filter[];
  /** The default is `info`. The log goes to standard error. */
  readonly logLevel?: LogLevel;
  /** How long connections may drain, at `shutDown` or when their listener changes. The default is ten minutes. */
  readonly drainTimeMs?: number;
}

export interface RunningProxy {
  /** Resolves once the first listeners accept connections. Rejects if the proxy is stopped before that. */
  readonly ready: Promise<void>;
  /** Undefined if the bootstrap has no `admin`. */
  readonly adminAddress: Address | undefined;
  /** Where a listener is bound, which tells the port that was chosen for port 0. */
  addressOf(listenerName: string): Address | undefined;
  /** Stops accepting, and resolves once the requests in flight have ended or the drain time has passed. */
  shutDown(): Promise<void>;
  /** Cuts every connection, even during `shutDown`. */
  close(): Promise<void>;
}

/** Resolves once the bootstrap is accepted and the admin port is open. */
export async function startProxy(options: ProxyOptions): Promise<RunningProxy> {
  // Every filter imports the main export, so the engine loads only here.
  const [engine, { plugInOf }] = await Promise.all([import("./start-proxy.ts"), import("../sdk/register-filter.ts")]);
  await checkOptions(options);
  let abandon = (): void => {};
  const proxy = await engine.startProxy({
    bootstrap: [await documentOf(options.bootstrap)],
    filters: options.filters?.map(plugInOf),
    logLevel: options.logLevel,
    drainTimeMs: options.drainTimeMs,
    onQuit: () => abandon(),
  });
  const ready = new Promise<void>((resolve, reject) => {
    abandon = (): void => reject(new Error("the proxy was stopped before it was ready"));
    proxy.ready.then(resolve, reject);
  });
  // A caller need not wait for it.
  ready.catch(() => {});
  const stop = (how: "shutDown" | "close"): Promise<void> => {
    abandon();
    return proxy[how]();
  };
  return {
    ready,
    adminAddress: proxy.adminAddress,
    addressOf: (name) => proxy.addressOf(name),
    shutDown: () => stop("shutDown"),
    close: () => stop("close"),
  };
}

/** A caller may have no type check. */
async function checkOptions(options: ProxyOptions | undefined): Promise<void> {
  const { LOG_LEVELS } = await import("../telemetry/logger.ts");
  const { bootstrap, filters = [], logLevel = "info", drainTimeMs = 0, ...rest } = options ?? {};
  const [stray] = Object.keys(rest);
  if (stray !== undefined) throw new TypeError(`"${stray}" is not an option of startProxy`);
  if (!bootstrap || (typeof bootstrap !== "string" && typeof bootstrap !== "object")) {
    throw new TypeError("bootstrap must be a path, YAML or JSON text, or an object");
  }
  if (!Array.isArray(filters)) throw new TypeError("filters must be a list");
  if (!LOG_LEVELS.includes(logLevel)) throw new TypeError(`logLevel must be one of ${LOG_LEVELS.join(", ")}`);
  if (!Number.isFinite(drainTimeMs) || drainTimeMs < 0) throw new TypeError("drainTimeMs must be a number from 0 up");
}

async function documentOf(bootstrap: string | object): Promise<ConfigDocument> {
  const { parseConfigText, readConfigFile } = await import("../schema/config-file.ts");
  if (typeof bootstrap !== "string") return parseConfigText(JSON.stringify(bootstrap), "bootstrap");
  return /^\s*\{|\n|: /.test(bootstrap) ? parseConfigText(bootstrap, "bootstrap") : readConfigFile(bootstrap);
}
