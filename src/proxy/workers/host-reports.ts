import type { Clock } from "../../http/clock.ts";
import type { WorkerProcess } from "./worker-process.ts";

const PATIENCE_MS = 1000;

/** What each worker last said of its hosts. */
export class HostReports<Report> {
  private readonly reports = new WeakMap<WorkerProcess, ReadonlyMap<string, Report>>();

  constructor(
    private readonly living: () => readonly WorkerProcess[],
    private readonly clock: Clock,
    private readonly ask: (worker: WorkerProcess) => Promise<{ result: ReadonlyMap<string, Report> } | undefined>,
  ) {}

  /** A worker that is slow to answer keeps its last report, so that it cannot hold up the admin port. */
  refresh(): Promise<void> {
    const asked = this.living()
      .filter(({ caughtUp }) => caughtUp)
      .map(async (worker) => {
        const answer = await this.ask(worker);
        if (answer !== undefined) this.reports.set(worker, answer.result);
      });
    return new Promise((resolve) => {
      const patience = this.clock.after(PATIENCE_MS, resolve);
      void Promise.all(asked).then(() => {
        patience.cancel();
        resolve();
      });
    });
  }

  of(key: string): Report[] {
    return this.living()
      .map((worker) => this.reports.get(worker)?.get(key))
      .filter((report) => report !== undefined);
  }
}
