import type { BufferBudget } from "../http/buffer-budget.ts";
import { DEFAULT_WINDOW_BYTES } from "./frames.ts";

const NARROW_ABOVE_BYTES = 32 * 1024 * 1024;

interface Windows {
  readonly streamWindowBytes: number;
  readonly connectionWindowBytes: number;
}

/**
 * What the paused streams of one connection hold. When that is much, every stream's window is narrowed. To hold
 * back the connection's window instead would stall the streams that are being read.
 */
export class ReceiveBuffers {
  /** What the peer was last told. */
  streamWindowBytes: number;
  private heldBytes = 0;

  constructor(
    private readonly windows: Windows,
    private readonly budget: BufferBudget,
    private readonly onWindowChange: () => void,
  ) {
    this.streamWindowBytes = windows.streamWindowBytes;
  }

  /** False if the process has no room, or the peer has sent more than narrowed windows allow. */
  take(bytes: number, openStreams: number): boolean {
    const mostBytes =
      NARROW_ABOVE_BYTES + this.windows.connectionWindowBytes + (openStreams + 1) * DEFAULT_WINDOW_BYTES;
    if (this.heldBytes + bytes > mostBytes || !this.budget.take(bytes)) return false;
    this.heldBytes += bytes;
    if (this.heldBytes > NARROW_ABOVE_BYTES || this.budget.usedFraction > 1 / 2) this.setWindow(DEFAULT_WINDOW_BYTES);
    return true;
  }

  giveBack(bytes: number): void {
    this.heldBytes -= bytes;
    this.budget.giveBack(bytes);
  }

  widenIfRelieved(): void {
    if (this.heldBytes <= NARROW_ABOVE_BYTES / 2 && this.budget.usedFraction <= 1 / 4) {
      this.setWindow(this.windows.streamWindowBytes);
    }
  }

  private setWindow(bytes: number): void {
    if (bytes === this.streamWindowBytes) return;
    this.streamWindowBytes = bytes;
    this.onWindowChange();
  }
}
