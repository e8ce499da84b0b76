import type { Timer } from "../../http/clock.ts";
import type { OutlierConfig, RateRule } from "../../resources/outlier-detection.ts";
import type { Services } from "../../telemetry/services.ts";
import { OutlierRecord, Tally } from "./outlier-record.ts";

type Origin = "external" | "local";

/** Ejects the hosts of one cluster that do badly, and returns them when their time is up. */
export class OutlierDetector {
  private readonly records = new Set<OutlierRecord>();
  private ejectedCount = 0;
  private timer: Timer | undefined = undefined;

  constructor(
    public config: OutlierConfig,
    private readonly services: Services,
    private readonly ejections: { enforced: number; overflow: number },
  ) {}

  /** `onChange` follows each ejection and return. */
  add(onChange: () => void): OutlierRecord {
    const record = new OutlierRecord(this, onChange);
    this.records.add(record);
    if (this.timer === undefined) this.schedule();
    return record;
  }

  remove(record: OutlierRecord): void {
    if (this.records.delete(record) && record.ejected) this.ejectedCount--;
    if (this.records.size > 0) return;
    this.timer?.cancel();
    this.timer = undefined;
  }

  reconfigure(config: OutlierConfig): void {
    const retimed = config.intervalMs !== this.config.intervalMs;
    this.config = config;
    if (retimed && this.timer !== undefined) this.schedule();
  }

  suspect(record: OutlierRecord, enforcing: number): void {
    const { maxEjectionPercent, alwaysEjectsOne, baseEjectionMs, maxEjectionMs, jitterMs } = this.config;
    const { clock, random } = this.services;
    if (record.ejected || enforcing === 0) return;
    const fits = 100 * (this.ejectedCount + 1) <= maxEjectionPercent * this.records.size;
    if (!fits && !(alwaysEjectsOne && this.ejectedCount === 0)) {
      this.ejections.overflow++;
      return;
    }
    if (enforcing < 100 && random() * 100 >= enforcing) return;
    this.ejectedCount++;
    this.ejections.enforced++;
    if (record.multiplier * baseEjectionMs < maxEjectionMs + baseEjectionMs) record.multiplier++;
    record.jitterMs = jitterMs && Math.floor(random() * (jitterMs + 1));
    record.setEjected(true, clock.monotonic());
  }

  onCheckPassed(record: OutlierRecord): void {
    if (record.ejected && this.config.healthCheckReturnsHost) this.restore(record, this.services.clock.monotonic());
  }

  private restore(record: OutlierRecord, now: number): void {
    this.ejectedCount--;
    record.setEjected(false, now);
  }

  private schedule(): void {
    this.timer?.cancel();
    this.timer = this.services.clock.after(this.config.intervalMs, () => this.sweep());
  }

  private sweep(): void {
    const { baseEjectionMs, maxEjectionMs, intervalMs } = this.config;
    const now = this.services.clock.monotonic();
    this.schedule();
    for (const record of this.records) {
      const term = Math.min(baseEjectionMs * record.multiplier, maxEjectionMs) + record.jitterMs;
      if (record.ejected && now - record.changedAt >= term) this.restore(record, now);
    }
    this.compareRates("external");
    this.compareRates("local");
    for (const record of this.records) {
      if (record.external.total > 0) record.external = new Tally();
      if (record.local.total > 0) record.local = new Tally();
      if (!record.ejected && record.multiplier > 0 && now - record.changedAt >= intervalMs) record.multiplier--;
    }
  }

  private compareRates(origin: Origin): void {
    const { successRate, failurePercentage } = this.config;
    const compared = this.sample(successRate, origin);
    const measured = this.sample(failurePercentage, origin);
    const rates = compared.map((record) => record[origin].successPercent);
    const mean = average(rates);
    const floor = mean - successRate.deviations * Math.sqrt(average(rates.map((rate) => (rate - mean) ** 2)));
    for (const record of compared) {
      if (record[origin].successPercent < floor) this.suspect(record, successRate.enforcing[origin]);
    }
    for (const record of measured) {
      const failing = 100 - record[origin].successPercent >= failurePercentage.threshold;
      if (failing) this.suspect(record, failurePercentage.enforcing[origin]);
    }
  }

  private sample({ minimumHosts, requestVolume }: RateRule, origin: Origin): OutlierRecord[] {
    const volume = Math.max(1, requestVolume);
    const busy = [...this.records].filter((record) => !record.ejected && record[origin].total >= volume);
    return busy.length < minimumHosts ? [] : busy;
  }
}

function average(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}
