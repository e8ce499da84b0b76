import type { Timer } from "../../http/clock.ts";
import { messageOf } from "../../telemetry/logger.ts";
import type { Services } from "../../telemetry/services.ts";

/** Lets the updates of one push gather, and is how often config that is warming is looked at again. */
const GATHER_MS = 50;
const REST_MS = 1_000;
const WARN_AFTER_MS = 30_000;

/** Decides when to save: soon after a change, never twice within a second, and only config that has settled. */
export class StateWriter<Capture> {
  private changedAt: number | undefined;
  private timer: Timer | undefined;
  private writing: Promise<void> | undefined;
  private problem: string | undefined;
  private closed = false;

  /** `capture` gives nothing while config is on its way into service. */
  constructor(
    private readonly capture: () => Capture | undefined,
    private readonly save: (captured: Capture) => Promise<void>,
    private readonly services: Services,
  ) {}

  changed(): void {
    this.changedAt ??= this.services.clock.monotonic();
    if (this.timer === undefined && this.writing === undefined) this.wait(GATHER_MS);
  }

  /** Saves what is serving at the moment of the call, and nothing later. */
  async close(): Promise<void> {
    const captured = this.closed || this.changedAt === undefined ? undefined : this.capture();
    this.closed = true;
    this.timer?.cancel();
    if (captured !== undefined) this.writing = Promise.resolve(this.writing).then(() => this.write(captured));
    await this.writing;
  }

  private wait(ms: number): void {
    if (!this.closed) this.timer = this.services.clock.after(ms, () => this.attempt());
  }

  private attempt(): void {
    this.timer = undefined;
    if (this.changedAt === undefined) return;
    const captured = this.capture();
    if (captured === undefined) {
      if (this.services.clock.monotonic() - this.changedAt > WARN_AFTER_MS) this.report("config is still warming");
      this.wait(GATHER_MS);
      return;
    }
    this.changedAt = undefined;
    this.writing = this.write(captured).then(() => {
      if (!this.closed) this.writing = undefined;
      this.wait(REST_MS);
    });
  }

  private async write(captured: Capture): Promise<void> {
    try {
      await this.save(captured);
      this.problem = undefined;
    } catch (error) {
      this.changedAt ??= this.services.clock.monotonic();
      // The rest of a system error names the temporary file, which differs at each try.
      this.report(messageOf(error).split(",", 1).join(""));
    }
  }

  private report(problem: string): void {
    if (problem !== this.problem) this.services.log.warn(`the newest config is not saved: ${problem}`);
    this.problem = problem;
  }
}
