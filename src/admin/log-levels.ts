import type { Logger, LogLevel } from "../telemetry/logger.ts";

/** The most verbose first. */
export const ADMIN_LEVELS: readonly LogLevel[] = ["trace", "debug", "info", "warning", "error", "critical", "off"];

/** Envoy's loggers for the parts that Nuncio has. */
const NAMES = `admin basic_auth client compression config conn_handler connection credential_injector decompression dns
  ext_authz file filter grpc hc health_checker http http2 init jwt local_rate_limit main matcher misc pool rbac rds router
  runtime secret stats tracing upstream websocket`.split(/\s+/);

/** Tools set levels by Envoy's logger names. There is one log, which runs at the most verbose of them. */
export class LogLevels {
  private readonly levels: Map<string, LogLevel>;

  constructor(private readonly log: Logger) {
    const { level = "info" } = log;
    this.levels = new Map(NAMES.map((name) => [name, level === "warn" ? "warning" : level]));
  }

  get byName(): ReadonlyMap<string, LogLevel> {
    return this.levels;
  }

  set(changes: Iterable<readonly [name: string, level: LogLevel]>): void {
    for (const [name, level] of changes) this.levels.set(name, level);
    const inUse = new Set(this.levels.values());
    this.log.level = ADMIN_LEVELS.find((level) => inUse.has(level));
  }
}
