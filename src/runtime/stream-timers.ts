import type { Clock, Timer } from "../http/clock.ts";
import type { RequestHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import type { RouteLimits } from "../resources/route-limits.ts";

const DEADLINE_EXCEEDED = 4;
const GRPC_UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

function grpcTimeoutMs(head: RequestHead): number | undefined {
  const [, count, unit = ""] = /^(\d{1,8})([HMSmun])$/.exec(head.headers.get("grpc-timeout") ?? "") ?? [];
  return count === undefined ? undefined : Math.ceil(Number(count) * (GRPC_UNIT_MS[unit] ?? 0));
}

/** Config writes "no limit" as 0. */
function limit(ms: number | undefined): number {
  return ms || Number.POSITIVE_INFINITY;
}

function durationMs(settings: HttpSettings, route: RouteLimits | undefined, head: RequestHead): number {
  const asked = route?.grpcTimeoutMaxMs === undefined ? undefined : grpcTimeoutMs(head);
  if (route === undefined || asked === undefined) {
    return limit(route?.maxStreamDurationMs ?? settings.protocol.maxStreamDurationMs);
  }
  return Math.max(0, Math.min(asked, limit(route.grpcTimeoutMaxMs)) - route.grpcTimeoutOffsetMs);
}

/**
 * The idle, request and duration limits of one stream, on one timer. Activity only notes the time: the timer looks
 * at that when it fires, and sleeps again if nothing is due.
 */
export class StreamTimers {
  private timer: Timer | undefined = undefined;
  private readonly startedAt: number;
  private lastActive: number;
  private idleMs = Number.POSITIVE_INFINITY;
  private endsAt = Number.POSITIVE_INFINITY;
  private requestDueAt: number;
  private requestComplete = false;

  constructor(
    private readonly settings: HttpSettings,
    private readonly clock: Clock,
    private readonly owner: { reply(reply: LocalReply): void },
  ) {
    this.startedAt = clock.monotonic();
    this.lastActive = this.startedAt;
    this.requestDueAt = this.startedAt + limit(settings.requestTimeoutMs);
  }

  /** Starts the timer, or sets it again for another route. */
  follow(route: RouteLimits | undefined, head: RequestHead): void {
    this.idleMs = limit(route?.idleTimeoutMs ?? this.settings.streamIdleTimeoutMs);
    this.endsAt = this.startedAt + durationMs(this.settings, route, head);
    this.arm(this.timer === undefined ? this.lastActive : this.clock.monotonic());
  }

  noteActivity(): void {
    this.lastActive = this.clock.monotonic();
  }

  noteRequestEnd(): void {
    this.requestComplete = true;
    this.requestDueAt = Number.POSITIVE_INFINITY;
  }

  noteResponseStart(): void {
    this.requestDueAt = Number.POSITIVE_INFINITY;
  }

  cancel(): void {
    this.timer?.cancel();
  }

  private arm(now: number): void {
    this.timer?.cancel();
    const wait = Math.min(this.idleMs - (now - this.lastActive), this.endsAt - now, this.requestDueAt - now);
    // Whole milliseconds let Node keep the timers of all requests in one list.
    if (wait !== Number.POSITIVE_INFINITY)
      this.timer = this.clock.after(Math.max(0, Math.round(wait)), () => this.check());
  }

  private check(): void {
    const now = this.clock.monotonic();
    const reply = this.takeOverdue(now);
    // A filter may hold the reply up, so the limits that remain still run.
    this.arm(now);
    if (reply !== undefined) this.owner.reply(reply);
  }

  private takeOverdue(now: number): LocalReply | undefined {
    const status = this.requestComplete ? 504 : 408;
    if (now >= this.endsAt) {
      this.endsAt = Number.POSITIVE_INFINITY;
      const options = { details: "max_duration_timeout", flag: "DT", grpcStatus: DEADLINE_EXCEEDED } as const;
      return new LocalReply(status, "downstream duration timeout", options);
    }
    if (now >= this.requestDueAt) {
      this.requestDueAt = Number.POSITIVE_INFINITY;
      return new LocalReply(status, "request timeout", { details: "request_overall_timeout" });
    }
    if (now - this.lastActive < this.idleMs) return undefined;
    this.lastActive = now;
    return new LocalReply(status, "stream timeout", { details: "stream_idle_timeout", flag: "SI" });
  }
}
