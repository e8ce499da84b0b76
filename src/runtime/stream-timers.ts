import type { Clock, Timer } from "../http/clock.ts";
import { isGrpcRequest } from "../http/grpc.ts";
import type { RequestHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import type { RouteLimits } from "../resources/route-limits.ts";
import { formatGrpcTimeout, parseGrpcTimeout } from "../router/grpc-timeout.ts";

const DEADLINE_EXCEEDED = 4;

/** A timeout of zero has already run out, which differs from having none. */
function askedTimeoutMs(head: RequestHead): number | undefined {
  const text = head.headers.get("grpc-timeout") ?? "";
  return parseGrpcTimeout(text) || (/^0+[HMSmun]$/.test(text) ? 0 : undefined);
}

/** Config writes "no limit" as 0. */
function limit(ms: number | undefined): number {
  return ms || Number.POSITIVE_INFINITY;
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
  /** Kept because the header is rewritten, and another route must start from what the client asked. */
  private askedMs: number | undefined = undefined;
  private requestComplete = false;

  constructor(
    private readonly settings: HttpSettings,
    private readonly clock: Clock,
    private readonly owner: { reply(reply: LocalReply): void },
    private readonly streamIdleMs = settings.streamIdleTimeoutMs,
  ) {
    this.startedAt = clock.monotonic();
    this.lastActive = this.startedAt;
    this.requestDueAt = this.startedAt + limit(settings.requestTimeoutMs);
  }

  /** Starts the timer, or sets it again for another route. */
  follow(route: RouteLimits | undefined, head: RequestHead): void {
    this.idleMs = limit(route?.idleTimeoutMs ?? this.streamIdleMs);
    this.endsAt = this.startedAt + this.durationMs(route, head);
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

  /** Where the route lets `grpc-timeout` decide, the upstream is told the outcome. */
  private durationMs(route: RouteLimits | undefined, head: RequestHead): number {
    if (route?.grpcTimeoutMaxMs !== undefined) {
      this.askedMs ??= askedTimeoutMs(head);
      if (this.askedMs !== undefined) {
        const ms = Math.max(0, Math.min(this.askedMs, limit(route.grpcTimeoutMaxMs)) - route.grpcTimeoutOffsetMs);
        if (isGrpcRequest(head)) head.headers.set("grpc-timeout", formatGrpcTimeout(ms));
        return ms;
      }
    }
    return limit(route?.maxStreamDurationMs ?? this.settings.protocol.maxStreamDurationMs);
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
      const options = { details: "max_duration_timeout", grpcStatus: DEADLINE_EXCEEDED };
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
