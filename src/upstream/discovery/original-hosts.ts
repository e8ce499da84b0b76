import { isIP, SocketAddress } from "node:net";
import { type Address, formatAddress } from "../../http/address.ts";
import type { Clock, Timer } from "../../http/clock.ts";
import type { OriginalDestination } from "../../resources/discovery.ts";
import type { EndpointConfig } from "../../resources/endpoints.ts";
import type { PickContext } from "../load-balancer.ts";
import type { PooledHost } from "../pooled-host.ts";

/** Requests choose the addresses, so their number needs a bound. */
const MOST_HOSTS = 10_000;
const IP_AND_PORT = /^(?:\[([\da-f:.]+)\]|([\d.]+)):(\d{1,5})$/i;

/** The hosts of an original destination cluster: one for each address that a request has lately asked for. */
export class OriginalHosts {
  /** The least recently used first. */
  private readonly entries = new Map<string, { readonly host: PooledHost; used: boolean }>();
  private timer: Timer | undefined = undefined;
  private stopped = false;

  constructor(
    private readonly cluster: string,
    private readonly config: OriginalDestination,
    private readonly clock: Clock,
    private readonly createHost: (endpoint: EndpointConfig) => PooledHost,
  ) {}

  get hosts(): PooledHost[] {
    return Array.from(this.entries.values(), ({ host }) => host);
  }

  pick(context: PickContext | undefined): PooledHost | undefined {
    const { header, portOverride } = this.config;
    const value = header && context?.stream?.request.headers.get(header);
    const address = value ? parseDestination(value, portOverride) : undefined;
    if (address === undefined) return undefined;
    const key = formatAddress(address);
    const host = this.entries.get(key)?.host ?? this.createHost(endpointAt(address, this.cluster + key));
    if (this.stopped) {
      host.drain();
      return host;
    }
    this.entries.delete(key);
    this.entries.set(key, { host, used: true });
    for (const oldest of this.entries.keys()) {
      if (this.entries.size <= MOST_HOSTS) break;
      this.remove(oldest);
    }
    this.scheduleCleanup();
    return host;
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
    for (const key of this.entries.keys()) this.remove(key);
  }

  private scheduleCleanup(): void {
    this.timer ??= this.clock.after(this.config.cleanupMs, () => {
      this.timer = undefined;
      for (const [key, entry] of this.entries) {
        if (!entry.used) this.remove(key);
        entry.used = false;
      }
      if (this.entries.size > 0) this.scheduleCleanup();
    });
  }

  private remove(key: string): void {
    this.entries.get(key)?.host.drain();
    this.entries.delete(key);
  }
}

function parseDestination(text: string, portOverride: number | undefined): Address | undefined {
  const [, ipv6, ipv4 = "", digits] = IP_AND_PORT.exec(text) ?? [];
  if (Number(digits) > 65_535) return undefined;
  const port = portOverride ?? Number(digits);
  if (ipv6 === undefined) return isIP(ipv4) === 4 ? { kind: "ip", host: ipv4, port } : undefined;
  if (isIP(ipv6) !== 6) return undefined;
  return { kind: "ip", host: new SocketAddress({ address: ipv6, family: "ipv6" }).address, port };
}

function endpointAt(address: Address, hostname: string): EndpointConfig {
  const none = new Map();
  return {
    address,
    weight: 1,
    priority: 0,
    locality: { region: "", zone: "", subZone: "" },
    localityWeight: 0,
    localityMetadata: none,
    health: "UNKNOWN",
    healthCheck: undefined,
    hostname,
    metadata: none,
  };
}
