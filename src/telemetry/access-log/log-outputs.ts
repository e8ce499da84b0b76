import type { Clock, Timer } from "../../http/clock.ts";
import type { Logger } from "../logger.ts";

const DEFAULT_FLUSH_INTERVAL_MS = 1000;
/** A backlog of this size is written without waiting for the interval. */
const FLUSH_BYTES = 64 * 1024;
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
const CLOSE_LIMIT_MS = 2000;
/** Config may have stopped naming a file that has had no line for this long. */
const IDLE_MS = 60_000;
const COMPLAINT_INTERVAL_MS = 10_000;

/** Where the lines of one path go. One call at a time is made, and none rejects. */
export interface LogDevice {
  /** Its reader would take a release for the end of the log. */
  readonly isStream?: boolean;
  /** Takes whole lines as wire text. Gives the reason if some were lost. */
  write(lines: string): Promise<string | undefined>;
  /** Lets go of the file, which a later write opens again. */
  release(): Promise<void>;
  /** Stops waiting for a reader. This may come in the middle of a write. */
  abandon(): void;
}

interface Surroundings {
  readonly clock: Clock;
  readonly log: Logger;
}

/** The buffers of one process's access logs, by path. A path that is given no line is never opened. */
export class LogOutputs {
  private readonly outputs = new Map<string, Output>();
  private sweep: Timer | undefined = undefined;
  private closed = false;

  constructor(
    private readonly deviceFor: (path: string) => LogDevice,
    private readonly surroundings: Surroundings,
    private readonly flushIntervalMs = DEFAULT_FLUSH_INTERVAL_MS,
  ) {}

  /** Takes whole lines as wire text. */
  append(path: string, lines: string): void {
    this.outputFor(path).append(lines);
  }

  /** For lines that a worker has buffered already. */
  relay(path: string, lines: string): void {
    const output = this.outputFor(path);
    output.append(lines);
    void output.flush();
  }

  /** Writes what is buffered to the files that are open. Later lines go to whatever has their paths then. */
  reopen(): void {
    for (const output of this.outputs.values()) void output.release();
  }

  /** Resolves once all is written, or a reader has been waited for long enough. */
  async close(): Promise<void> {
    this.closed = true;
    this.sweep?.cancel();
    const outputs = [...this.outputs.values()];
    if (outputs.length === 0) return;
    let limit: Timer | undefined;
    await new Promise((resolve) => {
      limit = this.surroundings.clock.after(CLOSE_LIMIT_MS, () => resolve(undefined));
      void Promise.all(outputs.map((output) => output.release())).then(resolve);
    });
    limit?.cancel();
    for (const { device } of outputs) device.abandon();
  }

  private outputFor(path: string): Output {
    let output = this.outputs.get(path);
    if (output === undefined) {
      output = new Output(path, this.deviceFor(path), this.surroundings, this.flushIntervalMs);
      this.outputs.set(path, output);
      this.sweepLater();
    }
    return output;
  }

  private sweepLater(): void {
    if (this.closed || this.outputs.size === 0) return;
    this.sweep ??= this.surroundings.clock.after(IDLE_MS, () => {
      this.sweep = undefined;
      for (const [path, output] of this.outputs) {
        if (!output.takeIdle() || output.device.isStream) continue;
        this.outputs.delete(path);
        void output.release();
      }
      this.sweepLater();
    });
  }
}

class Output {
  private backlog = "";
  private timer: Timer | undefined = undefined;
  private work: Promise<void> = Promise.resolve();
  private writeQueued = false;
  private used = false;
  private quietUntil = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly path: string,
    readonly device: LogDevice,
    private readonly surroundings: Surroundings,
    private readonly flushIntervalMs: number,
  ) {}

  /** Whether no line has come, and none has waited, since this was last asked. */
  takeIdle(): boolean {
    const idle = !this.used;
    this.used = this.backlog !== "";
    return idle;
  }

  append(lines: string): void {
    this.used = true;
    if (this.backlog.length >= MAX_BACKLOG_BYTES) {
      this.complain("they come faster than it takes them");
      return;
    }
    this.backlog += lines;
    if (this.writeQueued) return;
    if (this.backlog.length >= FLUSH_BYTES) void this.flush();
    else this.timer ??= this.surroundings.clock.after(this.flushIntervalMs, () => void this.flush());
  }

  flush(): Promise<void> {
    this.timer?.cancel();
    this.timer = undefined;
    if (!this.writeQueued) this.work = this.work.then(() => this.write());
    this.writeQueued = true;
    return this.work;
  }

  release(): Promise<void> {
    this.work = this.flush().then(() => this.device.release());
    return this.work;
  }

  private async write(): Promise<void> {
    const lines = this.backlog;
    this.backlog = "";
    this.writeQueued = false;
    const problem = lines === "" ? undefined : await this.device.write(lines);
    if (problem !== undefined) this.complain(problem);
  }

  private complain(problem: string): void {
    const { clock, log } = this.surroundings;
    if (clock.monotonic() < this.quietUntil) return;
    this.quietUntil = clock.monotonic() + COMPLAINT_INTERVAL_MS;
    log.error(`access log ${this.path} is losing lines: ${problem}`);
  }
}
