import type { Timer } from "../../http/clock.ts";
import type { HealthCheckConfig } from "../../resources/health-check.ts";
import type { Services } from "../../telemetry/services.ts";

/** "doubtful" counts towards the unhealthy threshold; "failed" and "withdrawn" do not wait for it. */
export type Verdict = "passed" | "degraded" | "doubtful" | "failed" | "withdrawn";

/** Asks one host how it is. */
export interface Probe {
  /** Calls back at most once, and not after `abort`. */
  run(done: (verdict: Verdict) => void): void;
  /** Ends any check and closes the connection. The probe can run again. */
  abort(): void;
}

/** The active health checks of one host, and what they add up to. */
export class CheckSession {
  degraded = false;
  /** The host has asked to be taken out. */
  withdrawn = false;
  awaitsFirstCheck = true;
  private passes = 0;
  private failures = 0;
  private timer: Timer | undefined = undefined;
  private probe: Probe | undefined = undefined;

  constructor(
    public failing: boolean,
    private readonly services: Services,
    private readonly hasTraffic: () => boolean,
    private readonly onVerdict: (passed: boolean) => void,
  ) {}

  /** Takes the place of any earlier checks, whose result stands until the next. */
  start(config: HealthCheckConfig, probe: Probe): void {
    this.stop();
    this.probe = probe;
    this.checkIn(Math.floor(this.services.random() * config.initialJitterMs), config, probe);
  }

  stop(): void {
    this.timer?.cancel();
    this.probe?.abort();
  }

  /** Lets what another session found of the same host stand for the first check. */
  adopt({ failing, degraded, withdrawn }: CheckSession): void {
    if (!this.awaitsFirstCheck) return;
    this.awaitsFirstCheck = false;
    this.failing = failing;
    this.degraded = degraded;
    this.withdrawn = withdrawn;
    this.onVerdict(!failing);
  }

  failNow(): void {
    if (this.failing && this.withdrawn) return;
    this.fail(true);
    this.withdrawn = true;
    this.onVerdict(false);
  }

  private checkIn(ms: number, config: HealthCheckConfig, probe: Probe): void {
    const { clock } = this.services;
    this.timer = clock.after(ms, () => {
      this.timer = clock.after(config.timeoutMs, () => {
        probe.abort();
        this.conclude("doubtful", config, probe);
      });
      probe.run((verdict) => this.conclude(verdict, config, probe));
    });
  }

  private conclude(verdict: Verdict, config: HealthCheckConfig, probe: Probe): void {
    this.timer?.cancel();
    const passed = verdict === "passed" || verdict === "degraded";
    if (passed) {
      this.failures = 0;
      this.degraded = verdict === "degraded";
      this.withdrawn = false;
      if (this.failing && (this.awaitsFirstCheck || ++this.passes >= config.healthyThreshold)) this.failing = false;
      this.awaitsFirstCheck = false;
    } else {
      this.withdrawn ||= verdict === "withdrawn";
      this.fail(verdict !== "doubtful" || ++this.failures >= config.unhealthyThreshold);
    }
    this.checkIn(this.nextIntervalMs(passed, config), config, probe);
    this.onVerdict(passed);
  }

  private fail(decisive: boolean): void {
    this.passes = 0;
    this.failing ||= decisive;
    this.awaitsFirstCheck = false;
  }

  private nextIntervalMs(passed: boolean, { intervals, jitterMs, jitterPercent }: HealthCheckConfig): number {
    const { random } = this.services;
    const { ms, edgeMs, noTrafficMs } = passed ? intervals.pass : intervals.fail;
    const busyMs = passed === this.failing ? edgeMs : ms;
    const baseMs = this.hasTraffic() ? busyMs : noTrafficMs;
    return Math.max(1, Math.floor(baseMs + (random() * baseMs * jitterPercent) / 100 + random() * jitterMs));
  }
}
