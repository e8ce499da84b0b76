import type { FormatScope } from "../format-operators.ts";
import type { LogFilter } from "../log-filter.ts";
import { messageOf } from "../logger.ts";
import type { Services } from "../services.ts";

export interface AccessLog {
  readonly path: string;
  readonly filter: LogFilter | undefined;
  /** Gives wire text. */
  render(scope: FormatScope): string;
}

/** Never throws. */
export function writeAccessLogs(logs: readonly AccessLog[], scope: FormatScope, services: Services): void {
  for (const { path, filter, render } of logs) {
    try {
      if (filter === undefined || filter(scope, services)) services.accessLogs?.append(path, render(scope));
    } catch (error) {
      services.log.error(`access log ${path}: ${messageOf(error)}`);
    }
  }
}
