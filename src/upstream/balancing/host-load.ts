import type { Clock } from "../../http/clock.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import type { ReportedWeightsPolicy } from "../../resources/reported-weights.ts";
import { readLoadReport } from "./load-report.ts";

const MOST_WEIGHT = 2 ** 32 - 1;

/** The weight that one host's reports earn it: requests per second, for each unit of utilization. */
export class HostLoad {
  private latest = 1;
  private firstAt = Infinity;
  private latestAt = -Infinity;

  constructor(
    public policy: ReportedWeightsPolicy,
    private readonly clock: Clock,
  ) {}

  /** Nothing until the host has reported for long enough, or once it has stopped. */
  get weight(): number | undefined {
    const now = this.clock.monotonic();
    return this.hasExpired(now) || now - this.firstAt < this.policy.blackoutMs ? undefined : this.latest;
  }

  onResponseFields(fields: HeaderMap): void {
    const report = readLoadReport(fields);
    if (report === undefined) return;
    const { rps_fractional: rate = 0, eps = 0, application_utilization: own = 0, cpu_utilization: cpu = 0 } = report;
    const utilization = (own > 0 ? own : cpu) + (this.policy.errorPenalty * eps) / rate;
    if (!(rate > 0 && utilization > 0 && Number.isFinite(rate + utilization))) return;
    const now = this.clock.monotonic();
    if (this.hasExpired(now)) this.firstAt = now;
    this.latestAt = now;
    this.latest = Math.min(Math.max(Math.floor(rate / utilization), 1), MOST_WEIGHT);
  }

  private hasExpired(now: number): boolean {
    return now - this.latestAt > this.policy.expiryMs;
  }
}
