import { type FSWatcher, watch } from "node:fs";
import { stat } from "node:fs/promises";
import { isDeepStrictEqual } from "node:util";
import type { Clock, Timer } from "../http/clock.ts";

/** A save can be several steps, between which the file is missing or cut short. */
const SETTLE_MS = 100;
/** Events miss a replaced folder, the target of a link and some mounted file systems. */
const POLL_MS = 1000;

interface Subject<State> {
  /** An event in one of these makes the watcher look at once. */
  readonly directories: readonly string[];
  readonly pollMs?: number;
  look(): Promise<State>;
  onChange(state: State): Promise<void>;
  onError(error: unknown): void;
}

/** Changes when the file does, or the one that a link leads to. Undefined for what is not a file. */
export async function stampOf(path: string): Promise<string | undefined> {
  // A file that cannot be examined has a stamp too, so that reading it reports why.
  const stats = await stat(path).catch(() => undefined);
  return stats?.isFile() === false ? undefined : `${stats?.ino} ${stats?.size} ${stats?.mtimeMs} ${stats?.ctimeMs}`;
}

/** Reports the state of some files each time it has changed and then stayed as it is for a moment. */
export class ChangeWatcher<State> {
  private readonly events: FSWatcher[];
  private timer: Timer | undefined;
  private seen: State;
  private missedEvent = false;
  private unreadable = false;
  private closed = false;

  constructor(
    private reported: State,
    private readonly clock: Clock,
    private readonly subject: Subject<State>,
  ) {
    this.seen = reported;
    const onEvent = (): void => {
      if (this.timer === undefined) this.missedEvent = true;
      else if (this.seen === this.reported) this.lookIn(0);
    };
    this.events = subject.directories.flatMap((directory) => watchIfPossible(directory, onEvent) ?? []);
    this.lookIn(SETTLE_MS);
  }

  close(): void {
    this.closed = true;
    for (const events of this.events) events.close();
    this.timer?.cancel();
  }

  private lookIn(ms: number): void {
    if (this.closed) return;
    this.timer?.cancel();
    this.timer = this.clock.after(ms, () => {
      this.timer = undefined;
      this.missedEvent = false;
      void this.look().then(() => {
        const calm = this.seen === this.reported && !this.missedEvent;
        this.lookIn(calm ? (this.subject.pollMs ?? POLL_MS) : SETTLE_MS);
      });
    });
  }

  private async look(): Promise<void> {
    const before = this.seen;
    this.seen = this.reported;
    let state: State;
    try {
      state = await this.subject.look();
      this.unreadable = false;
    } catch (error) {
      if (!this.unreadable && !this.closed) this.subject.onError(error);
      this.unreadable = true;
      return;
    }
    if (this.closed || isDeepStrictEqual(state, this.reported)) return;
    this.seen = state;
    if (!isDeepStrictEqual(state, before)) return;
    this.reported = state;
    await this.subject.onChange(state).catch((error: unknown) => this.subject.onError(error));
  }
}

/** Events only make a change known sooner, so polling carries on alone when the system has no watch to spare. */
function watchIfPossible(directory: string, onEvent: () => void): FSWatcher | undefined {
  try {
    return watch(directory, onEvent).on("error", onEvent).unref();
  } catch {
    return undefined;
  }
}
