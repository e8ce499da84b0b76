export interface Logger {
  /** A logger from `createLogger` follows a change to this. */
  level?: LogLevel;
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

/** Envoy's level names, each with its rank. */
const LEVELS = { trace: 0, debug: 1, info: 2, warning: 3, warn: 3, error: 4, critical: 5, off: 6 } as const;

export type LogLevel = keyof typeof LEVELS;

export const LOG_LEVELS = Object.keys(LEVELS) as readonly LogLevel[];

/** One JSON object per line on standard error, so that no message can forge another. */
export function createLogger(level: LogLevel): Logger {
  const writer =
    (name: Exclude<keyof Logger, "level">) =>
    (msg: string): void => {
      if (LEVELS[name] < LEVELS[logger.level ?? level]) return;
      process.stderr.write(`${JSON.stringify({ level: name, time: new Date().toISOString(), msg })}\n`);
    };
  const logger: Logger = {
    level,
    debug: writer("debug"),
    info: writer("info"),
    warn: writer("warn"),
    error: writer("error"),
  };
  return logger;
}

export function messageOf(error: unknown): string {
  try {
    return String(error instanceof Error ? error.message : error);
  } catch {
    // A filter can throw anything, such as an object with no prototype.
    return "a value that cannot be printed";
  }
}
