import type { Timer } from "../http/clock.ts";
import type { MessageSink } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { RouteInfo } from "../http/route-info.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { Valve } from "../http/valve.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import type { FilterStats } from "../telemetry/stats/filter-stats.ts";
import { CallGroup, type ClusterRequest, type ClusterResponse, type PendingCall } from "./cluster-call.ts";
import type { Attempt, FilterContext, FilterHooks, ProxyInfo } from "./filter.ts";
import type { FilterConfig } from "./filter-registry.ts";
import { FilterStage, REQUEST, RESPONSE, type StageOwner } from "./filter-stage.ts";
import { HookWatchdog, type Watched } from "./hook-watchdog.ts";

/** One filter as one route runs it. */
export interface FilterSlot {
  readonly name: string;
  /** Absent when ECDS has supplied no config and there is no default. */
  readonly filter: FilterConfig | undefined;
  /** From the least specific to the most. */
  readonly overrides: readonly unknown[];
}

/** A chain laid out for one route. A disabled filter leaves a gap, so that positions agree between routes. */
export interface FilterPlan {
  readonly slots: readonly (FilterSlot | undefined)[];
  readonly empty: boolean;
}

/** The request, or the attempt, that a chain runs in. */
export interface ChainHost {
  readonly stream: StreamInfo;
  readonly services: Services;
  readonly proxy?: ProxyInfo;
  readonly stats?: Readonly<{ filters: FilterStats }>;
  readonly attempt: Attempt | undefined;
  readonly bufferLimit: number;
  /** How long a hook may hold a message and make no progress. 0 for no limit. */
  readonly hookTimeoutMs: number;
  readonly requestValve: Valve;
  readonly responseValve: Valve;
  reply(reply: LocalReply): void;
  startCall(request: ClusterRequest): PendingCall;
  /** Selects a route again and gives its plan. */
  rematch?(): FilterPlan;
}

const NO_HOOKS: FilterHooks = Object.freeze({});
const NO_CONFIG = new LocalReply(500, "", { details: "filter_config_not_found", flag: "NFCF" });

/** One filter in one request. It is the filter's context as well, which saves an allocation. */
class FilterInstance implements FilterContext, StageOwner, Watched {
  hooks: FilterHooks = NO_HOOKS;
  requestStage: FilterStage<RequestHead> | undefined = undefined;
  responseStage: FilterStage<ResponseHead> | undefined = undefined;
  private timers: Set<Timer> | undefined = undefined;
  private calls: CallGroup | undefined = undefined;
  private watchdog: HookWatchdog | undefined = undefined;
  private finished = false;

  constructor(
    private readonly slot: FilterSlot,
    readonly position: number,
    private readonly chain: FilterChain,
    private readonly host: ChainHost,
  ) {}

  get name(): string {
    return this.slot.name;
  }
  get config(): unknown {
    return this.slot.filter?.config;
  }
  get state(): unknown {
    return this.slot.filter?.built?.state;
  }
  get override(): unknown {
    return this.slot.overrides.at(-1);
  }
  get overrides(): readonly unknown[] {
    return this.slot.overrides;
  }
  get stream(): StreamInfo {
    return this.host.stream;
  }
  get route(): RouteInfo | undefined {
    return this.host.stream.route;
  }
  get stats(): FilterStats | undefined {
    return this.host.stats?.filters;
  }

  get proxy(): ProxyInfo | undefined {
    return this.host.proxy;
  }
  get attempt(): Attempt | undefined {
    return this.host.attempt;
  }
  get services(): Services {
    return this.host.services;
  }
  get bufferLimit(): number {
    return this.hooks.bufferLimit ?? this.host.bufferLimit;
  }
  get holding(): boolean {
    return this.requestStage?.holding === true || this.responseStage?.holding === true;
  }
  get excused(): boolean {
    const { filter } = this.slot;
    if (this.timers?.size) return true;
    // Nothing says that a user's hook waits for a call of its config, which may be a poll that never ends.
    if (filter?.definition.byUser) return this.calls?.busyWithinLimit === true;
    // As in Envoy, the route's timeout does not cover a wait for a service, such as jwt_authn's shared key fetch.
    return Boolean(this.calls?.busy || filter?.built?.calls.busy);
  }

  /** A filter that cannot start fails the request at its own place in the chain, so it is never skipped. */
  start(): void {
    const { filter } = this.slot;
    filter?.lifetime.share();
    try {
      this.hooks = filter ? filter.definition.create(this) : { onRequestHeaders: (): LocalReply => NO_CONFIG };
    } catch (error) {
      this.hooks = { onRequestHeaders: (): void => this.fail(error) };
    }
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      if (this.finished) return;
      const timer = this.services.clock.after(ms, () => {
        this.timers?.delete(timer);
        this.watchdog?.noteProgress();
        resolve();
      });
      this.timers ??= new Set();
      this.timers.add(timer);
    });
  }

  call(request: ClusterRequest): Promise<ClusterResponse> {
    this.calls ??= new CallGroup(() => this.watchdog?.noteProgress());
    if (this.finished) this.calls.cancel();
    return this.calls.add(request, () => this.host.startCall(request));
  }

  noteProgress(): void {
    const { hookTimeoutMs, services } = this.host;
    if (this.finished || hookTimeoutMs === 0) return;
    this.watchdog ??= new HookWatchdog(hookTimeoutMs, services.clock, this);
    this.watchdog.noteProgress();
  }

  onHang(limitMs: number): void {
    this.services.log.error(`filter "${this.name}" held a request for the route's timeout of ${limitMs} ms`);
    this.host.reply(new LocalReply(504, "filter timeout", { details: `filter_timeout{${this.name}}` }));
  }

  rematch(): void {
    if (this.host.rematch === undefined) throw new Error("an attempt filter cannot change the route");
    if (this.requestStage?.headSent !== false) throw new Error("the route can change only while the head is held");
    this.chain.replan(this, this.host.rematch());
  }

  reply(reply: LocalReply): void {
    this.host.reply(reply);
  }

  fail(error: unknown): void {
    this.services.log.error(`filter "${this.name}" failed: ${messageOf(error)}`);
    this.host.reply(new LocalReply(500, "", { details: `filter_failed{${this.name}}` }));
  }

  finish(): void {
    if (this.finished) return;
    this.finished = true;
    this.requestStage?.stop();
    this.responseStage?.stop();
    if (this.timers !== undefined) for (const timer of this.timers) timer.cancel();
    this.watchdog?.cancel();
    this.watchdog = undefined;
    this.calls?.cancel();
    try {
      const result: unknown = this.hooks.onDone?.();
      if (result instanceof Promise) result.catch((error) => this.failWhenDone(error));
    } catch (error) {
      this.failWhenDone(error);
    }
    this.slot.filter?.lifetime.release();
  }

  private failWhenDone(error: unknown): void {
    this.services.log.error(`filter "${this.name}" failed in onDone: ${messageOf(error)}`);
  }
}

/** The filters of one request or attempt, linked so that a message visits only those with a hook for it. */
export class FilterChain {
  request: MessageSink<RequestHead>;
  response: MessageSink<ResponseHead>;
  private readonly instances: FilterInstance[] = [];

  constructor(
    plan: FilterPlan,
    private readonly host: ChainHost,
    private readonly requestOut: MessageSink<RequestHead>,
    private readonly responseOut: MessageSink<ResponseHead>,
  ) {
    this.request = requestOut;
    this.response = responseOut;
    this.build(plan, 0);
  }

  stopRequest(): void {
    for (const instance of this.instances) instance.requestStage?.stop();
  }

  stopResponse(): void {
    for (const instance of this.instances) instance.responseStage?.stop();
  }

  finish(): void {
    for (const instance of this.instances) instance.finish();
  }

  /** The filters after `caller` start again with the new route's overrides. */
  replan(caller: FilterInstance, plan: FilterPlan): void {
    const missed = plan.slots.find(
      (slot, position) =>
        slot !== undefined && position < caller.position && !this.instances.some((ran) => ran.position === position),
    );
    if (missed !== undefined) {
      const problem = `the new route needs filter "${missed.name}", whose place in the chain has passed`;
      this.host.services.log.warn(`filter "${caller.name}" changed the route, but ${problem}`);
      this.host.reply(new LocalReply(500, problem, { details: `rematch_missed_filter{${missed.name}}` }));
      return;
    }
    for (const stale of this.instances.splice(this.instances.indexOf(caller) + 1)) stale.finish();
    this.build(plan, caller.position + 1);
  }

  private build({ slots }: FilterPlan, from: number): void {
    const { host, instances } = this;
    for (let position = from; position < slots.length; position++) {
      const slot = slots[position];
      if (slot === undefined) continue;
      const instance = new FilterInstance(slot, position, this, host);
      instances.push(instance);
      instance.start();
    }
    let request = this.requestOut;
    for (let index = instances.length - 1; index >= 0; index--) {
      const instance = instances[index] as FilterInstance;
      if (!REQUEST.concerns(instance.hooks)) continue;
      instance.requestStage ??= new FilterStage(REQUEST, instance, host.requestValve, request);
      instance.requestStage.next = request;
      request = instance.requestStage;
    }
    let response = this.responseOut;
    for (const instance of instances) {
      if (!RESPONSE.concerns(instance.hooks)) continue;
      instance.responseStage ??= new FilterStage(RESPONSE, instance, host.responseValve, response);
      response = instance.responseStage;
    }
    this.request = request;
    this.response = response;
  }
}
