import { type FSWatcher, watch } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { Clock, Timer } from "../http/clock.ts";
import { type Listing, listResourceFiles } from "./resource-folder.ts";

/** A save can be several steps, between which the file is missing or cut short. */
const SETTLE_MS = 100;
/** Events miss a replaced folder, the target of a link and some mounted file systems. */
const POLL_MS = 1000;

interface FolderListener {
  onChange(listing: Listing): Promise<void>;
  onError(error: unknown): void;
}

/** Reports the resource files of a folder each time they have changed and then stayed as they are for a moment. */
export class FolderWatcher {
  private readonly events: FSWatcher | undefined;
  private timer: Timer | undefined;
  private seen: Listing;
  private unreadable = false;
  private closed = false;

  constructor(
    private readonly directory: string,
    private reported: Listing,
    private readonly clock: Clock,
    private readonly listener: FolderListener,
  ) {
    this.seen = reported;
    this.events = watchIfPossible(directory, () => {
      if (this.timer !== undefined && this.seen === this.reported) this.lookIn(0);
    });
    this.lookIn(SETTLE_MS);
  }

  close(): void {
    this.closed = true;
    this.events?.close();
    this.timer?.cancel();
  }

  private lookIn(ms: number): void {
    if (this.closed) return;
    this.timer?.cancel();
    this.timer = this.clock.after(ms, () => {
      this.timer = undefined;
      void this.look().then(() => this.lookIn(this.seen === this.reported ? POLL_MS : SETTLE_MS));
    });
  }

  private async look(): Promise<void> {
    const before = this.seen;
    this.seen = this.reported;
    let listing: Listing;
    try {
      listing = await listResourceFiles(this.directory);
      this.unreadable = false;
    } catch (error) {
      if (!this.unreadable && !this.closed) this.listener.onError(error);
      this.unreadable = true;
      return;
    }
    if (this.closed || isDeepStrictEqual(listing, this.reported)) return;
    this.seen = listing;
    if (!isDeepStrictEqual(listing, before)) return;
    this.reported = listing;
    await this.listener.onChange(listing).catch((error: unknown) => this.listener.onError(error));
  }
}

/** Events only make a change known sooner, so polling carries on alone when the system has no watch to spare. */
function watchIfPossible(directory: string, onEvent: () => void): FSWatcher | undefined {
  try {
    return watch(directory, onEvent).on("error", onEvent);
  } catch {
    return undefined;
  }
}
