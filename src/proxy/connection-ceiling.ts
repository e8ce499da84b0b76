import { readFileSync } from "node:fs";
import { GLOBAL_LIMIT_KEY } from "../resources/overload-manager.ts";
import type { Logger } from "../telemetry/logger.ts";

const MOST_CONNECTIONS = 100_000;
/** The rest is for upstreams, logs and the admin port. */
const SHARE_OF_OPEN_FILES = 0.8;

/** Infinity where the system does not tell. */
function openFileLimit(): number {
  try {
    return Number(/^Max open files +(\d+)/m.exec(readFileSync("/proc/self/limits", "latin1"))?.[1] ?? Infinity);
  } catch {
    return Infinity;
  }
}

/** The limit on one process's client connections, for a config that sets no global one. */
export class ConnectionCeiling {
  private readonly limit = Math.min(MOST_CONNECTIONS, Math.floor(openFileLimit() * SHARE_OF_OPEN_FILES));
  private open = 0;
  private warned = false;

  constructor(private readonly log: Logger) {}

  /** Counts a connection until the result is called. */
  enter(): () => void {
    this.open++;
    return this.leave;
  }

  /** Whether the connection that entered last is one too many. */
  refuses(): boolean {
    if (this.open <= this.limit) return false;
    if (!this.warned) {
      this.log.warn(`refusing connections beyond ${this.limit}: raise the open file limit, or set ${GLOBAL_LIMIT_KEY}`);
    }
    this.warned = true;
    return true;
  }

  private readonly leave = (): void => {
    this.open--;
  };
}
