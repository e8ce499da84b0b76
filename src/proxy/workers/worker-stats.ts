import type { Clock } from "../../http/clock.ts";
import type { Reading } from "../../telemetry/stats/scope.ts";
import type { WorkerProcess } from "./worker-process.ts";

const PATIENCE_MS = 2000;

export class WorkerStats {
  private readonly reports = new WeakMap<WorkerProcess, readonly Reading[]>();

  constructor(
    private readonly living: () => readonly WorkerProcess[],
    private readonly clock: Clock,
  ) {}

  /** A worker that is slow to answer is counted by its last report, so that no counter seems to fall. */
  async read(): Promise<(readonly Reading[])[]> {
    const workers = this.living().filter(({ caughtUp }) => caughtUp);
    const asked = workers.map(async (worker) => {
      const answer = await worker.ask("stats", undefined);
      if (answer !== undefined) this.reports.set(worker, answer.result);
    });
    await new Promise<void>((resolve) => {
      const patience = this.clock.after(PATIENCE_MS, resolve);
      void Promise.all(asked).then(() => {
        patience.cancel();
        resolve();
      });
    });
    return workers.map((worker) => this.reports.get(worker) ?? []);
  }
}
