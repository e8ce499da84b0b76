import type { OutlierConfig } from "../../resources/outlier-detection.ts";

/** The results of one interval. */
export class Tally {
  successes = 0;
  total = 0;

  get successPercent(): number {
    return (100 * this.successes) / this.total;
  }
}

interface Judge {
  readonly config: OutlierConfig;
  suspect(record: OutlierRecord, enforcing: number): void;
}

type Streak = keyof OutlierConfig["streaks"];

/** One host's recent results and ejections. */
export class OutlierRecord {
  ejected = false;
  /** When the host was last ejected or returned. */
  changedAt = -Infinity;
  /** How many times the base time the latest ejection lasts. */
  multiplier = 0;
  jitterMs = 0;
  external = new Tally();
  local = new Tally();
  private streaks: Record<Streak, number> = { serverError: 0, gateway: 0, local: 0 };

  constructor(
    private readonly judge: Judge,
    private readonly onChange: () => void,
  ) {}

  setEjected(ejected: boolean, now: number): void {
    this.ejected = ejected;
    this.changedAt = now;
    this.streaks = { serverError: 0, gateway: 0, local: 0 };
    this.onChange();
  }

  onConnected(final: boolean): void {
    if (this.judge.config.splitsOrigins) {
      this.local.total++;
      this.local.successes++;
      this.streaks.local = 0;
    } else if (final) this.onStatus(200);
  }

  onStatus(status: number): void {
    this.external.total++;
    if (status >= 502 && status <= 504) this.extend("gateway");
    else this.streaks.gateway = 0;
    if (status >= 500 && status < 600) this.extend("serverError");
    else {
      this.external.successes++;
      this.streaks.serverError = 0;
    }
  }

  onLocalFailure(): void {
    if (this.judge.config.splitsOrigins) {
      this.local.total++;
      this.extend("local");
    } else this.onStatus(503);
  }

  private extend(streak: Streak): void {
    const { length, enforcing } = this.judge.config.streaks[streak];
    // A length of zero is never reached, which is how control planes turn a rule off.
    if (length === 0 || ++this.streaks[streak] < length) return;
    this.streaks[streak] = 0;
    this.judge.suspect(this, enforcing);
  }
}
