import { describeRejection } from "./rejections.ts";

/** Of each kind of change, so that a rejection is never crowded out. */
const MAX_LISTED = 50;
const MAX_CONTENT_BYTES = 8 * 1024 * 1024;
const MAX_TEXT_LENGTH = 2000;
/** Roughly what a change takes beside its text and content. */
const OVERHEAD_BYTES = 400;

export type ChangeKind = "added" | "changed" | "removed" | "rejected";

type Content = Readonly<{ before: Uint8Array | undefined; after: Uint8Array }>;

export interface ResourceChange {
  readonly name: string;
  readonly kind: ChangeKind;
  readonly reason: string | undefined;
  content: Content | undefined;
}

type Origin = Readonly<{ typeName: string; sourceKey: string; version: string; cause: "push" | "restore" | "expiry" }>;

/** What one update did. It holds encoded resources, never parsed ones, and no work is done on them until it is read. */
export class UpdateRecord {
  readonly origin: Origin;
  readonly counts: Record<ChangeKind, number> = { added: 0, changed: 0, removed: 0, rejected: 0 };
  readonly changes: ResourceChange[] = [];
  /** The text of the NACK. */
  rejection: string | undefined;
  private contentBytes = 0;
  private textBytes = 0;

  constructor(origin: Origin) {
    this.origin = { ...origin, version: this.keepText(origin.version) };
  }

  get bytes(): number {
    return this.contentBytes + this.textBytes;
  }

  accepted(name: string, before: Uint8Array | undefined, after: Uint8Array): void {
    this.note(before === undefined ? "added" : "changed", name, undefined, before, after);
  }

  removed(name: string): void {
    this.note("removed", name, undefined, undefined, undefined);
  }

  rejected(name: string, reason: string, inUse: Uint8Array | undefined, offered: Uint8Array | undefined): void {
    this.note("rejected", name, reason, inUse, offered);
  }

  conclude(errors: readonly string[]): void {
    if (errors.length === 0) return;
    this.rejection = copyOf(describeRejection(errors));
    this.textBytes += 2 * this.rejection.length;
  }

  dropContent(): void {
    for (const change of this.changes) change.content = undefined;
    this.contentBytes = 0;
  }

  /** It changed nothing, and got the same answer for the same version and content. */
  repeats(earlier: UpdateRecord): boolean {
    const { added, changed, removed } = this.counts;
    if (added + changed + removed > 0) return false;
    if (this.origin.version !== earlier.origin.version || this.rejection !== earlier.rejection) return false;
    return this.changes.every(({ name, content }) => {
      const offered = earlier.changes.find((change) => change.name === name)?.content?.after;
      return content === undefined || (offered !== undefined && Buffer.compare(offered, content.after) === 0);
    });
  }

  private note(
    kind: ChangeKind,
    name: string,
    reason: string | undefined,
    before: Uint8Array | undefined,
    after: Uint8Array | undefined,
  ): void {
    if (++this.counts[kind] > MAX_LISTED) return;
    // A view holds on to its whole buffer.
    const size = (before?.buffer.byteLength ?? 0) + (after?.buffer.byteLength ?? 0);
    const content = after && this.contentBytes + size <= MAX_CONTENT_BYTES ? { before, after } : undefined;
    if (content !== undefined) this.contentBytes += size;
    this.textBytes += OVERHEAD_BYTES;
    this.changes.push({ kind, name: this.keepText(name), reason: reason && this.keepText(reason), content });
  }

  private keepText(text: string): string {
    const kept = text.length > MAX_TEXT_LENGTH ? copyOf(`${text.slice(0, MAX_TEXT_LENGTH)}...`) : text;
    this.textBytes += 2 * kept.length;
    return kept;
  }
}

/** A slice of a string holds on to the whole. */
function copyOf(text: string): string {
  return Buffer.from(text).toString();
}
