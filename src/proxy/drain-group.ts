import type { Timer } from "../http/clock.ts";
import type { ListenerConfig } from "../resources/listener.ts";
import type { Services } from "../telemetry/services.ts";
import type { DownstreamConnection } from "./downstream-codec.ts";

/** How soon a draining listener's responses ask clients to leave: more and more often, or every time. */
export type DrainStrategy = "gradual" | "immediate";

export interface DrainOptions {
  readonly drainTimeMs: number;
  readonly drainStrategy: DrainStrategy;
}

export function withDrainDefaults(options: Partial<DrainOptions>): DrainOptions {
  return { drainTimeMs: options.drainTimeMs ?? 600_000, drainStrategy: options.drainStrategy ?? "gradual" };
}

function isTimeToLeave(drainedMs: number, { drainStrategy, drainTimeMs }: DrainOptions, { random }: Services): boolean {
  return drainStrategy === "immediate" || random() * drainTimeMs < drainedMs;
}

/** Whether a response is to ask its client to leave because the admin port says so. */
export function orderedToLeave(listener: ListenerConfig, options: DrainOptions, services: Services): boolean {
  const { server } = services;
  if (server.failsHealthChecks && listener.drainsWhenUnhealthy) return true;
  const since = listener.inbound ? server.inboundDrainSince : server.otherDrainSince;
  return since !== undefined && isTimeToLeave(services.clock.now() - since, options, services);
}

export interface GroupMember extends DownstreamConnection {
  cut(): void;
}

/** Connections that drain together. */
export class DrainGroup {
  private readonly members = new Set<GroupMember>();
  private drainingSince: number | undefined = undefined;
  private cutTimer: Timer | undefined = undefined;
  private onEnd: (() => void) | undefined = undefined;

  constructor(
    private readonly options: DrainOptions,
    private readonly services: Services,
  ) {}

  add(member: GroupMember): void {
    this.members.add(member);
  }

  delete(member: GroupMember): void {
    this.members.delete(member);
    this.endIfDrained();
  }

  asksToLeave(): boolean {
    if (this.drainingSince === undefined) return false;
    return isTimeToLeave(this.services.clock.monotonic() - this.drainingSince, this.options, this.services);
  }

  /** As in Envoy, an idle connection stays: closing it could cross with the client's next request. */
  drain(onEnd: () => void): void {
    if (this.drainingSince !== undefined) return;
    const { clock } = this.services;
    this.drainingSince = clock.monotonic();
    this.onEnd = onEnd;
    if (this.members.size > 0) this.cutTimer = clock.after(this.options.drainTimeMs, () => this.cut());
    this.endIfDrained();
  }

  /** Closes each connection as soon as it has no request in flight. */
  finish(): void {
    for (const member of this.members) member.drain();
  }

  cut(): void {
    for (const member of this.members) member.cut();
  }

  private endIfDrained(): void {
    if (this.drainingSince === undefined || this.members.size > 0) return;
    this.cutTimer?.cancel();
    this.onEnd?.();
  }
}
