import type { RequestHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import type { LocalReply } from "../../http/local-reply.ts";
import { defineFilter, type FilterContext, type FilterHooks, type Outcome } from "../../registry/filter.ts";
import type { FilterStats } from "../../telemetry/stats/filter-stats.ts";
import { type Fault, type FaultSettings, faultSupport, parseFaultSettings } from "./settings.ts";
import { Throttle } from "./throttle.ts";

const TYPE = "envoy.extensions.filters.http.fault.v3.HTTPFault";

interface FaultState {
  /** Requests that are being delayed, aborted or slowed. */
  active: number;
}

class FaultInjector implements FilterHooks {
  /** Absent unless a rate limit is configured, so that other responses pass at no cost. */
  readonly onResponseChunk: FilterHooks["onResponseChunk"];
  private readonly settings: FaultSettings;
  private throttle: Throttle | undefined = undefined;
  private counted = false;

  constructor(private readonly context: FilterContext<FaultSettings, FaultSettings, FaultState>) {
    this.settings = context.override ?? context.config;
    if (this.settings.kibPerSecond === undefined) return;
    this.onResponseChunk = (chunk) => (chunk.length === 0 ? undefined : this.throttle?.pace(chunk));
  }

  onRequestHeaders(head: RequestHead): Outcome {
    if (!this.applies(head)) return;
    const { context, settings } = this;
    const rate = this.draw(settings.kibPerSecond, head.headers);
    if (rate !== undefined)
      this.throttle = new Throttle(rate * 1024, context.services.clock, (ms) => context.sleep(ms));
    const delayMs = this.draw(settings.delayMs, head.headers);
    if (delayMs === undefined) return this.abort(head.headers);
    context.stream.flags.add("DI");
    this.count("delays_injected");
    this.leaveMetadata();
    return context.sleep(delayMs).then(() => {
      const reply = this.abort(head.headers);
      // As in Envoy, a configured rate limit keeps the request counted, even one that was not drawn.
      if (reply === undefined && settings.kibPerSecond === undefined) this.stopCounting();
      return reply;
    });
  }

  onDone(): void {
    this.stopCounting();
  }

  private applies(head: RequestHead): boolean {
    const { cluster, nodes, headers } = this.settings;
    if (cluster !== undefined && cluster !== this.context.stream.clusterName) return false;
    if (nodes.size > 0) {
      const node = head.get("x-envoy-downstream-service-node");
      if (node === undefined || !nodes.has(node)) return false;
    }
    return headers.every((matches) => matches(head));
  }

  private abort(headers: HeaderMap): LocalReply | undefined {
    const reply = this.draw(this.settings.abort, headers);
    if (reply === undefined) return undefined;
    this.leaveMetadata();
    this.count("aborts_injected");
    return reply;
  }

  /** The fault's value, if this request gets the fault. */
  private draw<Value>(fault: Fault<Value> | undefined, headers: HeaderMap): Value | undefined {
    const { runtimeValues } = this.context.services;
    const value = fault?.value(headers, runtimeValues);
    if (fault === undefined || value === undefined) return undefined;
    const chance = fault.chance(headers, runtimeValues);
    if (chance < 1 && this.context.services.random() >= chance) return undefined;
    return this.countAsActive() ? value : undefined;
  }

  /** A request counts once against `max_active_faults`, however many faults it gets. */
  private countAsActive(): boolean {
    const { state, services } = this.context;
    if (!this.counted && state.active < this.settings.maxActive(services.runtimeValues)) {
      state.active++;
      this.counted = true;
    }
    if (!this.counted) this.count("faults_overflow");
    return this.counted;
  }

  private count(event: keyof FilterStats["fault"]): void {
    const { stats } = this.context;
    if (stats !== undefined) stats.fault[event]++;
  }

  private stopCounting(): void {
    if (this.counted) this.context.state.active--;
    this.counted = false;
  }

  private leaveMetadata(): void {
    const { metadata } = this.settings;
    const { stream, name } = this.context;
    if (metadata !== undefined) stream.metadata.set(name, { ...stream.metadata.get(name), ...metadata });
  }
}

export const faultFilter = defineFilter({
  name: "envoy.filters.http.fault",
  runs: ["request", "attempt"],
  support: faultSupport,
  config: { type: TYPE, parse: parseFaultSettings },
  override: { type: TYPE, parse: parseFaultSettings },
  setup: (): FaultState => ({ active: 0 }),
  create: (context) => new FaultInjector(context),
});
