import type { Clock, Timer } from "../http/clock.ts";
import type { DownstreamProtocol } from "../resources/downstream-protocol.ts";

/** The two steps by which a codec winds a connection down. Each is called at most once, in this order. */
export interface Drainable {
  /** Warn the client, but go on taking requests: `connection: close` on responses, or a first GOAWAY. */
  onDrainNotice(): void;
  /** Take no more requests, and close once those in flight have finished. */
  onDrainDeadline(): void;
}

/** The limits on how long a client's connection lives, in any version of HTTP. */
export class ConnectionLifetime {
  private state: "open" | "draining" | "over" = "open";
  private active = 0;
  private served = 0;
  private idleSince: number;
  private idleTimer: Timer | undefined = undefined;
  private durationTimer: Timer | undefined = undefined;
  private drainTimer: Timer | undefined = undefined;

  constructor(
    /** Read at each use, so that a listener update reaches open connections. */
    private readonly limits: () => DownstreamProtocol,
    private readonly clock: Clock,
    private readonly connection: Drainable,
    /** What reaching `max_connection_duration` does. */
    onTooOld: () => void = (): void => this.drain(),
  ) {
    this.idleSince = clock.monotonic();
    this.watchIdleness();
    const { maxConnectionDurationMs } = limits();
    if (maxConnectionDurationMs < Infinity) this.durationTimer = clock.after(maxConnectionDurationMs, onTooOld);
  }

  onRequestStart(): void {
    this.active++;
    if (++this.served >= this.limits().maxRequestsPerConnection) this.drain();
  }

  onRequestEnd(): void {
    if (--this.active > 0) return;
    this.idleSince = this.clock.monotonic();
    this.watchIdleness();
  }

  /** Gives notice now, and the deadline after `drain_timeout`. */
  drain(): void {
    if (this.state !== "open") return;
    this.state = "draining";
    this.drainTimer = this.clock.after(this.limits().drainTimeoutMs, () => this.connection.onDrainDeadline());
    this.connection.onDrainNotice();
  }

  /** The connection has closed. */
  stop(): void {
    this.state = "over";
    this.idleTimer?.cancel();
    this.durationTimer?.cancel();
    this.drainTimer?.cancel();
  }

  /** The timer is left to run while the connection is busy, which saves setting one for each request. */
  private watchIdleness(): void {
    if (this.idleTimer || this.active > 0 || this.state !== "open") return;
    const remaining = this.idleSince + this.limits().idleTimeoutMs - this.clock.monotonic();
    if (remaining === Infinity) return;
    this.idleTimer = this.clock.after(Math.max(remaining, 0), () => {
      this.idleTimer = undefined;
      if (this.active > 0) return;
      if (this.clock.monotonic() - this.idleSince < this.limits().idleTimeoutMs) this.watchIdleness();
      else this.onIdle();
    });
  }

  private onIdle(): void {
    this.drain();
    if (this.served > 0) return;
    // A client that has asked for nothing needs no time to react.
    this.stop();
    this.connection.onDrainDeadline();
  }
}
