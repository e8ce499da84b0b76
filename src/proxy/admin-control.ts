import type { DrainOrder, ProxyControl } from "../admin/proxy-control.ts";
import type { Address } from "../http/address.ts";
import type { Timer } from "../http/clock.ts";
import type { Services } from "../telemetry/services.ts";
import type { ListenerManager } from "./listener-manager.ts";
import type { Primary } from "./workers/primary.ts";

/** Carries out the admin port's orders. */
export class AdminControl implements ProxyControl {
  /** By whether the drain is of inbound listeners only. */
  private readonly drainTimers = new Map<boolean, Timer>();

  constructor(
    readonly settings: ProxyControl["settings"],
    private readonly services: Services,
    private readonly listeners: ListenerManager,
    private readonly primary: Primary | undefined,
    readonly quit: () => void,
  ) {}

  addressOf(listenerName: string): Address | undefined {
    return this.listeners.addressOf(listenerName);
  }

  additionalAddressesOf(listenerName: string): readonly Address[] {
    return this.listeners.additionalAddressesOf(listenerName);
  }

  async failHealthChecks(fail: boolean): Promise<void> {
    this.services.log.info(`admin: health checks ${fail ? "fail" : "pass"}`);
    this.services.server.failsHealthChecks = fail;
    await this.primary?.shareState();
  }

  async drainListeners({ inboundOnly, graceful, keepListening }: DrainOrder): Promise<void> {
    const { clock, log, server } = this.services;
    log.info(`admin: draining ${inboundOnly ? "inbound" : "all"} listeners`);
    const stop = (): void => this.listeners.stopAccepting(inboundOnly);
    if (!graceful && !keepListening) return stop();
    server.inboundDrainSince ??= clock.now();
    if (!inboundOnly) server.otherDrainSince ??= clock.now();
    if (!keepListening && !this.drainTimers.has(inboundOnly)) {
      this.drainTimers.set(inboundOnly, clock.after(this.settings.drainTimeMs, stop));
    }
    await this.primary?.shareState();
  }

  async shareLogLevel(): Promise<void> {
    await this.primary?.shareState();
  }

  close(): void {
    for (const timer of this.drainTimers.values()) timer.cancel();
  }
}
