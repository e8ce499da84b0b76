import type { Timer } from "../../http/clock.ts";
import type { WorkerView } from "../../runtime/config-view.ts";
import type { Services } from "../../telemetry/services.ts";
import { Backoff } from "../../xds/backoff.ts";
import { LocalQuota } from "../connection-quota.ts";
import { WorkerProcess } from "./worker-process.ts";

const FIRST_RESTART_MS = 100;
const SLOWEST_RESTART_MS = 10_000;
/** A worker that lived this long was not failing at start. */
const STABLE_MS = 30_000;
const EXIT_GRACE_MS = 5_000;

interface Seat {
  readonly id: number;
  readonly backoff: Backoff;
  worker: WorkerProcess | undefined;
  restarts: number;
  restartTimer: Timer | undefined;
}

interface PoolListener {
  onStart(worker: WorkerProcess, isReplacement: boolean): void;
  onProgress(): void;
}

/** Keeps a number of workers running. */
export class WorkerPool {
  private readonly seats: readonly Seat[];
  private readonly quota = new LocalQuota();
  private stopping = false;

  constructor(
    size: number,
    private readonly services: Services,
    private readonly listener: PoolListener,
  ) {
    this.seats = Array.from({ length: size }, (_, id) => {
      const backoff = new Backoff(FIRST_RESTART_MS, SLOWEST_RESTART_MS, services.random);
      return { id, backoff, worker: undefined, restarts: 0, restartTimer: undefined };
    });
  }

  get allReady(): boolean {
    return this.seats.every(({ worker }) => worker?.ready);
  }

  living(): WorkerProcess[] {
    return this.seats.flatMap(({ worker }) => worker ?? []);
  }

  describe(): WorkerView[] {
    return this.seats.map(({ id, worker, restarts }) => {
      const versions = Object.fromEntries(worker?.versions ?? []);
      return { id, pid: worker?.pid, ready: worker?.ready ?? false, restarts, versions };
    });
  }

  start(): void {
    for (const seat of this.seats) this.fill(seat);
  }

  /** Resolves once every worker has exited. */
  async stop(drainMs: number): Promise<void> {
    this.stopping = true;
    for (const { restartTimer } of this.seats) restartTimer?.cancel();
    await Promise.all(this.living().map((worker) => worker.stop(drainMs, EXIT_GRACE_MS)));
  }

  private fill(seat: Seat): void {
    const { clock } = this.services;
    const startedAt = clock.monotonic();
    try {
      seat.worker = new WorkerProcess(seat.id, this.services, this.quota, () => this.listener.onProgress());
    } catch (error) {
      this.refill(seat, `could not start (${error})`);
      return;
    }
    this.listener.onStart(seat.worker, seat.restarts > 0);
    void seat.worker.ended.then((how) => {
      seat.worker = undefined;
      if (clock.monotonic() - startedAt >= STABLE_MS) seat.backoff.reset();
      if (!this.stopping) this.refill(seat, `ended with ${how}`);
    });
  }

  private refill(seat: Seat, reason: string): void {
    const delayMs = seat.backoff.nextMs();
    this.services.log.error(`worker ${seat.id} ${reason}; starting another in ${delayMs}ms`);
    seat.restartTimer = this.services.clock.after(delayMs, () => {
      seat.restarts++;
      this.fill(seat);
    });
  }
}
