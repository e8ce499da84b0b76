import type { Clock, Timer } from "../http/clock.ts";
import type { HttpService } from "../runtime/front-door.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Watch } from "../xds/watch.ts";
import { Channel } from "./channel.ts";
import type { ClientEngine, FailureKind } from "./client-engine.ts";
import type { KeepAlive } from "./keep-alive.ts";

/** One API listener, as a door sees it. */
export interface Target {
  /** Set once it has warmed. Read it for each call. */
  readonly service: HttpService | undefined;
  /** Names the missing or rejected resource, or the unreachable server. */
  readonly failure: Error | undefined;
  /** Meaningful while there is a `failure`. */
  readonly failureKind: FailureKind;
  /** Called, never synchronously, when `service` or `failure` has changed. The result ends the calls. */
  onChange(listener: () => void, options?: Readonly<{ keepsAlive: boolean }>): () => void;
  release(): void;
}

/** A subscription that is not used for between one and two of these ends, until its next use. */
const IDLE_MS = 15 * 60_000;
/** Beyond this many, a subscription that nobody waits on ends to make room. */
const MOST_SUBSCRIBED = 1_000;

/** What the handles of one name share. */
class Subscription {
  readonly listeners = new Set<() => void>();
  /** The listeners that keep the process alive through a failure. */
  readonly waiters = new Set<() => void>();
  holders = 0;
  used = true;
  dropped = false;
  watch: Watch | undefined = undefined;
  service: HttpService | undefined = undefined;
  failure: Error | undefined = undefined;
  failureKind: FailureKind = "broken";
  keepsAlive = false;

  constructor(readonly name: string) {}
}

/** The listeners that a client is subscribed to. */
export class Targets {
  /** The oldest first. */
  private readonly subscriptions = new Map<string, Subscription>();
  private readonly changed = new Set<Subscription>();
  private engine: ClientEngine | undefined = undefined;
  private fatal: Error | undefined = undefined;
  private sweep: Timer | undefined = undefined;

  constructor(
    private readonly clock: Clock,
    private readonly keepAlive: KeepAlive,
  ) {}

  open(name: string): Target {
    let held = this.hold(name);
    let released = false;
    const channel = new Channel();
    const ends = new Set<() => void>();
    const current = (): Subscription => {
      if (held.dropped && !released) held = this.hold(name);
      held.used = true;
      return held;
    };
    return {
      get service(): HttpService | undefined {
        return channel.through(current().service);
      },
      get failure(): Error | undefined {
        return current().failure;
      },
      get failureKind(): FailureKind {
        return current().failureKind;
      },
      onChange: (listener, { keepsAlive } = { keepsAlive: true }): (() => void) => {
        const subscription = current();
        const own = (): void => listener();
        const end = (): void => {
          ends.delete(end);
          subscription.listeners.delete(own);
          subscription.waiters.delete(own);
          this.reviewKeepAlive(subscription);
        };
        ends.add(end);
        subscription.listeners.add(own);
        if (keepsAlive) subscription.waiters.add(own);
        this.reviewKeepAlive(subscription);
        return end;
      },
      release: (): void => {
        if (released) return;
        released = true;
        for (const end of ends) end();
        if (--held.holders === 0) this.drop(held);
      },
    };
  }

  start(engine: ClientEngine): void {
    if (this.fatal !== undefined) return;
    this.engine = engine;
    for (const subscription of this.subscriptions.values()) subscription.watch = engine.subscribe(subscription.name);
    this.review();
  }

  /** Every target fails from here on. */
  fail(error: Error): void {
    this.fatal = error;
    this.sweep?.cancel();
    this.review();
  }

  /** With no name, looks at every target again. */
  review(name?: string): void {
    const affected = name === undefined ? this.subscriptions.values() : [this.subscriptions.get(name)];
    for (const subscription of affected) {
      if (subscription === undefined || !this.refresh(subscription)) continue;
      // A door may start calls when it is told, and the engine is in the middle of an update.
      if (this.changed.size === 0) queueMicrotask(() => this.announce());
      this.changed.add(subscription);
    }
  }

  private announce(): void {
    for (const subscription of this.changed) {
      this.changed.delete(subscription);
      for (const listener of [...subscription.listeners]) {
        try {
          if (subscription.listeners.has(listener)) listener();
        } catch (error) {
          this.engine?.services.log.error(`a watcher of Listener "${subscription.name}" failed: ${messageOf(error)}`);
        }
      }
    }
  }

  private hold(name: string): Subscription {
    const subscription = this.subscriptions.get(name) ?? this.subscribe(name);
    subscription.holders++;
    return subscription;
  }

  private subscribe(name: string): Subscription {
    if (this.subscriptions.size >= MOST_SUBSCRIBED) this.makeRoom();
    const subscription = new Subscription(name);
    // To a control plane, "*" asks for every listener.
    if (name === "" || name === "*") {
      subscription.failure = new Error(`${JSON.stringify(name)} cannot be the name of a Listener`);
      return subscription;
    }
    this.subscriptions.set(name, subscription);
    if (this.fatal === undefined) {
      subscription.watch = this.engine?.subscribe(name);
      this.sweep ??= this.clock.after(IDLE_MS, this.dropIdle);
    }
    this.refresh(subscription);
    return subscription;
  }

  /** Returns whether anything changed. */
  private refresh(subscription: Subscription): boolean {
    const { name, service, failure } = subscription;
    subscription.service = this.fatal ? undefined : this.engine?.serviceOf(name);
    const reason = this.fatal || subscription.service ? undefined : this.engine?.whyUnusable(name);
    subscription.failureKind = reason?.kind ?? "broken";
    if (reason === undefined) subscription.failure = this.fatal;
    else if (reason.message !== failure?.message) subscription.failure = new Error(reason.message);
    this.reviewKeepAlive(subscription);
    return subscription.service !== service || subscription.failure !== failure;
  }

  private reviewKeepAlive(subscription: Subscription): void {
    const { service, failure, waiters, dropped } = subscription;
    const awaited = !dropped && service === undefined && (failure === undefined || waiters.size > 0);
    if (awaited === subscription.keepsAlive) return;
    subscription.keepsAlive = awaited;
    if (awaited) this.keepAlive.hold();
    else this.keepAlive.release();
  }

  /** One that has been used since its last turn goes to the back of the line instead. */
  private makeRoom(): void {
    for (const subscription of this.subscriptions.values()) {
      if (subscription.listeners.size > 0) continue;
      if (subscription.used) {
        subscription.used = false;
        this.subscriptions.delete(subscription.name);
        this.subscriptions.set(subscription.name, subscription);
      } else this.drop(subscription);
      if (this.subscriptions.size < MOST_SUBSCRIBED) return;
    }
  }

  private readonly dropIdle = (): void => {
    for (const subscription of this.subscriptions.values()) {
      if (!subscription.used && subscription.listeners.size === 0) this.drop(subscription);
      subscription.used = false;
    }
    this.sweep = this.subscriptions.size === 0 ? undefined : this.clock.after(IDLE_MS, this.dropIdle);
  };

  private drop(subscription: Subscription): void {
    if (subscription.dropped) return;
    subscription.dropped = true;
    subscription.service = undefined;
    this.subscriptions.delete(subscription.name);
    subscription.watch?.cancel();
    this.reviewKeepAlive(subscription);
  }
}
