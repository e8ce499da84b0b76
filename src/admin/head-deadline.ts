import type { Socket } from "node:net";
import type { Clock, Timer } from "../http/clock.ts";

const HEAD_TIMEOUT_MS = 15_000;

/** Closes a connection that is being served nothing and takes too long to ask. */
export class HeadDeadline {
  private timer: Timer | undefined = undefined;
  private served = 0;

  constructor(
    private readonly socket: Socket,
    private readonly clock: Clock,
  ) {
    this.arm();
    socket.on("close", () => this.timer?.cancel());
  }

  suspend(): void {
    this.served++;
    this.timer?.cancel();
  }

  resume(): void {
    if (--this.served === 0 && !this.socket.destroyed) this.arm();
  }

  private arm(): void {
    this.timer = this.clock.after(HEAD_TIMEOUT_MS, () => this.socket.destroy());
  }
}
