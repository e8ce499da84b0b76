import type { Timer } from "../http/clock.ts";
import type { Session } from "../http2/session.ts";
import type { Http2Keepalive } from "../resources/http2-options.ts";
import type { Services } from "../telemetry/services.ts";

/** Pings the peer of a session, and reports one that does not answer in time. */
export class Pinger {
  /** The wait for the next ping, or for the answer to the last. */
  private timer: Timer | undefined = undefined;
  private awaitingAnswer = false;
  private lastHeard: number;
  private stopped = false;

  constructor(
    private readonly session: Session,
    private readonly settings: Http2Keepalive,
    private readonly services: Services,
    private readonly onSilence: () => void,
  ) {
    this.lastHeard = services.clock.monotonic();
    this.schedule();
  }

  noteActivity(): void {
    this.lastHeard = this.services.clock.monotonic();
  }

  pingIfIdle(): void {
    if (this.services.clock.monotonic() - this.lastHeard > this.settings.idleIntervalMs) this.ping();
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private schedule(): void {
    const { intervalMs, jitter } = this.settings;
    if (intervalMs === Infinity) return;
    this.timer = this.services.clock.after(intervalMs * (1 + jitter * this.services.random()), () => this.ping());
  }

  private ping(): void {
    if (this.awaitingAnswer || this.stopped) return;
    this.awaitingAnswer = true;
    this.timer?.cancel();
    this.awaitAnswer();
    this.session.ping(() => {
      if (this.stopped) return;
      this.awaitingAnswer = false;
      this.timer?.cancel();
      this.noteActivity();
      this.schedule();
    });
  }

  /** An answer can be stuck behind data, so a peer that is still sending gets more time. */
  private awaitAnswer(): void {
    const heardBefore = this.lastHeard;
    this.timer = this.services.clock.after(this.settings.timeoutMs, () => {
      if (this.lastHeard > heardBefore) this.awaitAnswer();
      else this.onSilence();
    });
  }
}
