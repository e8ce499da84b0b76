import type { Clock } from "../../http/clock.ts";
import { FINDINGS, type Finding, type FindingsByHost } from "../../upstream/health/findings.ts";
import type { WorkerProcess } from "./worker-process.ts";

const PATIENCE_MS = 1000;

/** What the workers last said of their hosts' health. A finding counts if any of them has it. */
export class WorkerFindings {
  private readonly reports = new WeakMap<WorkerProcess, FindingsByHost>();

  constructor(
    private readonly living: () => readonly WorkerProcess[],
    private readonly clock: Clock,
  ) {}

  /** A worker that is slow to answer keeps its last report, so that it cannot hold up the admin port. */
  refresh(): Promise<void> {
    const asked = this.living()
      .filter(({ caughtUp }) => caughtUp)
      .map(async (worker) => {
        const answer = await worker.ask("findings", undefined);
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

  of(key: string): Finding[] {
    const reported = this.living().flatMap((worker) => this.reports.get(worker)?.get(key) ?? []);
    return FINDINGS.filter((finding) => reported.includes(finding));
  }
}
