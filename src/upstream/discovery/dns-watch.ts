import { formatAddress } from "../../http/address.ts";
import type { Timer } from "../../http/clock.ts";
import type { DnsDiscovery } from "../../resources/dns-discovery.ts";
import type { Assignment, EndpointConfig } from "../../resources/endpoints.ts";
import { messageOf } from "../../telemetry/logger.ts";
import type { Services } from "../../telemetry/services.ts";
import { Backoff } from "../../xds/backoff.ts";
import type { NameRecord } from "./name-lookup.ts";

interface Name {
  readonly text: string;
  readonly backoff: Backoff | undefined;
  /** The last good answer. */
  addresses: readonly string[];
  failing: boolean;
  timer: Timer | undefined;
  lookup: AbortController | undefined;
}

/** Keeps looking up the names of one DNS cluster. */
export class DnsWatch {
  private readonly names = new Map<string, Name>();
  private readonly unanswered: Set<Name>;

  /**
   * `onChange` is called once every name has been answered or has failed, and after that when addresses change. The
   * answers of `previous` stand until there are new ones.
   */
  constructor(
    private readonly cluster: string,
    private readonly config: DnsDiscovery,
    private readonly services: Services,
    previous: DnsWatch | undefined,
    private readonly onChange: () => void,
  ) {
    const { failureBackOff: backOff, family } = config;
    const inherited = previous?.config.family === family ? previous.names : undefined;
    for (const { address } of config.targets.endpoints) {
      if (address.kind !== "ip") continue;
      this.names.set(address.host, {
        text: address.host,
        backoff: backOff && new Backoff(backOff.baseMs, backOff.maxMs, services.random),
        addresses: inherited?.get(address.host)?.addresses ?? [],
        failing: false,
        timer: undefined,
        lookup: undefined,
      });
    }
    this.unanswered = new Set(this.names.values());
    for (const name of this.names.values()) this.refresh(name);
  }

  get settled(): boolean {
    return this.unanswered.size === 0 || !this.config.warms;
  }

  get assignment(): Assignment {
    const { targets, logical } = this.config;
    const endpoints = new Map<string, EndpointConfig>();
    for (const target of targets.endpoints) {
      if (target.address.kind !== "ip") continue;
      const { host: name, port } = target.address;
      for (const host of this.names.get(name)?.addresses ?? []) {
        const address = { kind: "ip", host, port } as const;
        const key = `${name} ${formatAddress(address)}`;
        const endpoint = {
          ...target,
          address,
          hostname: target.hostname || name,
          priority: logical ? 0 : target.priority,
        };
        if (!endpoints.has(key)) endpoints.set(key, endpoint);
      }
    }
    return { ...targets, endpoints: [...endpoints.values()] };
  }

  cancel(): void {
    for (const { timer, lookup } of this.names.values()) {
      timer?.cancel();
      lookup?.abort();
    }
  }

  private refresh(name: Name): void {
    this.lookUp(name).catch((error: unknown) =>
      this.services.log.error(`Cluster "${this.cluster}": ${messageOf(error)}`),
    );
  }

  private async lookUp(name: Name): Promise<void> {
    const { family, resolver, logical } = this.config;
    name.lookup = new AbortController();
    const { signal } = name.lookup;
    const { lookUpName } = await import("./name-lookup.ts");
    if (signal.aborted) return;
    const result = await lookUpName(name.text, family, resolver, signal).catch(messageOf);
    if (signal.aborted) return;
    let changed = false;
    if (typeof result === "string") this.fail(name, result);
    else if (result.length === 0 && logical) this.fail(name, "it has no address");
    else changed = this.accept(name, result);
    const first = this.unanswered.delete(name);
    if ((first || changed) && this.settled) this.onChange();
  }

  private fail(name: Name, reason: string): void {
    this.warnOnce(name, reason);
    this.schedule(name, name.backoff?.nextMs() ?? this.config.refreshMs);
  }

  /** Tells whether the addresses have changed. */
  private accept(name: Name, records: readonly NameRecord[]): boolean {
    const { logical, respectsTtl, shortestTtlMs, refreshMs, jitterMs } = this.config;
    const used = logical ? records.slice(0, 1) : records;
    if (used.length === 0) this.warnOnce(name, "it has no address");
    else name.failing = false;
    name.backoff?.reset();
    const ttlMs = respectsTtl && used.length > 0 ? Math.min(...used.map((record) => record.ttlMs)) : 0;
    const delayMs = ttlMs > 0 ? Math.max(ttlMs, shortestTtlMs) : refreshMs;
    this.schedule(name, delayMs + Math.floor(this.services.random() * jitterMs));
    // A name server that only rotates its records changes nothing.
    const addresses = used.map(({ address }) => address);
    if (addresses.toSorted().join() === name.addresses.toSorted().join()) return false;
    name.addresses = addresses;
    return true;
  }

  private warnOnce(name: Name, reason: string): void {
    if (!name.failing)
      this.services.log.warn(`Cluster "${this.cluster}" cannot resolve ${JSON.stringify(name.text)}: ${reason}`);
    name.failing = true;
  }

  private schedule(name: Name, delayMs: number): void {
    name.timer = this.services.clock.after(delayMs, () => this.refresh(name));
  }
}
