import type { Clock } from "../http/clock.ts";
import type { UpdateRecord } from "./update-record.ts";

const MAX_ENTRIES = 200;
const MAX_BYTES = 16 * 1024 * 1024;

export interface HistoryEntry {
  readonly id: number;
  /** Milliseconds since the epoch. */
  readonly at: number;
  readonly record: UpdateRecord;
  /** How often the same update has come again since. */
  repeats: number;
}

/** The latest updates of every type, bounded in number and in bytes. */
export class UpdateHistory {
  /** 0 before the first update. */
  lastId = 0;
  private readonly entries: HistoryEntry[] = [];
  private readonly followers = new Set<() => void>();
  private bytes = 0;

  constructor(private readonly clock: Clock) {}

  add(record: UpdateRecord): void {
    const { typeName, sourceKey } = record.origin;
    const previous = this.entries.findLast(
      ({ record: { origin } }) => origin.typeName === typeName && origin.sourceKey === sourceKey,
    );
    // A server that answers each NACK with the same config would push out the update that began the trouble.
    if (previous !== undefined && record.repeats(previous.record)) {
      previous.repeats++;
      return;
    }
    this.entries.push({ id: ++this.lastId, at: this.clock.now(), record, repeats: 0 });
    this.bytes += record.bytes;
    this.trim();
    for (const follower of this.followers) follower();
  }

  /** The oldest entry that is still held, of those that came after this one. */
  after(id: number): Readonly<HistoryEntry> | undefined {
    return this.entries[Math.max(0, this.entries.length - (this.lastId - id))];
  }

  /** Calls back after each new entry, until the result is called. */
  follow(follower: () => void): () => void {
    this.followers.add(follower);
    return (): void => void this.followers.delete(follower);
  }

  /** Old entries lose their content before any is forgotten for its size. */
  private trim(): void {
    if (this.entries.length > MAX_ENTRIES) this.forgetOldest();
    for (const { record } of this.entries) {
      if (this.bytes <= MAX_BYTES || record === this.entries.at(-1)?.record) break;
      this.bytes -= record.bytes;
      record.dropContent();
      this.bytes += record.bytes;
    }
    while (this.bytes > MAX_BYTES) this.forgetOldest();
  }

  private forgetOldest(): void {
    this.bytes -= this.entries.shift()?.record.bytes ?? 0;
  }
}
