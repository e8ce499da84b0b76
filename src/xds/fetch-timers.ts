import type { Timer } from "../http/clock.ts";
import type { Services } from "../telemetry/services.ts";
import type { ConfigSource } from "./config-source.ts";

const WARNINGS_PER_SECOND = 10;

/** Limits the wait for first versions. A silent server makes thousands run out together, so not all are warnings. */
export class FetchTimers {
  private second = -1;
  private warnings = 0;

  constructor(
    private readonly kind: string,
    private readonly sourceKey: string,
    private readonly services: Services,
  ) {}

  /** With no name, the wait is for all resources of the type. */
  start(name: string | undefined, source: ConfigSource, onExpiry: () => void): Timer | undefined {
    const ms = source.initialFetchTimeoutMs;
    if (ms === 0) return undefined;
    return this.services.clock.after(ms, () => {
      const subject = name === undefined ? `${this.kind} resources` : `${this.kind} ${JSON.stringify(name)}`;
      this.report(`initial fetch of ${subject} from ${this.sourceKey} timed out after ${ms / 1000}s`);
      onExpiry();
    });
  }

  private report(line: string): void {
    const { clock, log } = this.services;
    const second = Math.floor(clock.now() / 1000);
    this.warnings = second === this.second ? this.warnings + 1 : 1;
    this.second = second;
    if (this.warnings < WARNINGS_PER_SECOND) log.warn(line);
    else if (this.warnings === WARNINGS_PER_SECOND) log.warn(`${line} (more in this second are logged at debug level)`);
    else log.debug(line);
  }
}
