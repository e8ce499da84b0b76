import { lookup, Resolver } from "node:dns/promises";
import { readFile } from "node:fs/promises";
import { isIP, SocketAddress } from "node:net";
import { networkInterfaces } from "node:os";
import type { LookupFamily } from "../../resources/dns-discovery.ts";
import type { QueryingResolver, ResolverConfig } from "../../resources/dns-resolver.ts";
import { addressesInHostsFile, namesAServer, searchOrder } from "./system-names.ts";

export interface NameRecord {
  readonly address: string;
  /** 0 if there is none. */
  readonly ttlMs: number;
}

type Version = 4 | 6;

/** The IP versions to ask for together. A later round happens only if the earlier one finds nothing. */
const ROUNDS: Readonly<Record<LookupFamily, readonly (readonly Version[])[]>> = {
  AUTO: [[6], [4]],
  V4_PREFERRED: [[4], [6]],
  V4_ONLY: [[4]],
  V6_ONLY: [[6]],
  ALL: [[4, 6]],
};

/** What Envoy assumes, as the call reports none. */
const GETADDRINFO_TTL_MS = 60_000;
/** A lookup that keeps failing is left to the cluster's own back-off. */
const MOST_RETRIES = 10;

/** Gives no records if the name has none, and rejects if that cannot be found out. */
export async function lookUpName(
  name: string,
  family: LookupFamily,
  resolver: ResolverConfig,
  signal: AbortSignal,
): Promise<NameRecord[]> {
  if (isIP(name) !== 0) return select([name], family, 0);
  if (resolver.kind === "getaddrinfo") {
    return select(await askSystem(name, Math.min(resolver.retries, MOST_RETRIES), signal), family, GETADDRINFO_TTL_MS);
  }
  const listed = addressesInHostsFile(await readIfPresent("/etc/hosts"), name);
  // RFC 6761: these names never go to a name server.
  const isLocal = `.${name.toLowerCase()}`.endsWith(".localhost");
  const known = select(isLocal ? withLoopback(listed) : listed, family, 0);
  if (known.length > 0) return known;
  const records = await askServers(name, family, resolver, signal);
  return resolver.dropsUnroutable ? routable(records) : records;
}

function withLoopback(listed: readonly string[]): string[] {
  const missing = ["127.0.0.1", "::1"].filter((loopback) => !listed.some((each) => isIP(each) === isIP(loopback)));
  return [...listed, ...missing];
}

function select(addresses: readonly string[], family: LookupFamily, ttlMs: number): NameRecord[] {
  for (const versions of ROUNDS[family]) {
    const found = addresses.filter((address) => versions.some((version) => version === isIP(address)));
    if (found.length > 0) return found.map((address) => ({ address: canonical(address), ttlMs }));
  }
  return [];
}

function canonical(address: string): string {
  return isIP(address) === 4 ? address : new SocketAddress({ address, family: "ipv6" }).address;
}

async function askSystem(name: string, retries: number, signal: AbortSignal): Promise<string[]> {
  try {
    return (await lookup(name, { all: true })).map(({ address }) => address);
  } catch (error) {
    if (meansNoRecords(error)) return [];
    if (codeOf(error) !== "EAI_AGAIN" || retries === 0 || signal.aborted) throw error;
    return askSystem(name, retries - 1, signal);
  }
}

async function askServers(
  name: string,
  family: LookupFamily,
  config: QueryingResolver,
  signal: AbortSignal,
): Promise<NameRecord[]> {
  const resolvConf = await readIfPresent("/etc/resolv.conf");
  const resolver = new Resolver({ timeout: config.timeoutMs, tries: config.tries });
  if (config.servers.length > 0 && !(config.serversAreFallback && namesAServer(resolvConf)))
    resolver.setServers(config.servers);
  const cancel = (): void => resolver.cancel();
  signal.addEventListener("abort", cancel);
  const failures: unknown[] = [];
  try {
    for (const versions of ROUNDS[family]) {
      for (const candidate of config.usesSearchDomains ? searchOrder(resolvConf, name) : [name]) {
        signal.throwIfAborted();
        const results = await Promise.allSettled(versions.map((version) => query(resolver, candidate, version)));
        const records = results.flatMap((result) => (result.status === "fulfilled" ? result.value : []));
        if (records.length > 0) return records;
        const failed = results.find((result) => result.status === "rejected");
        if (failed === undefined) continue;
        // A later search domain could name another service.
        failures.push(failed.reason);
        break;
      }
    }
  } finally {
    signal.removeEventListener("abort", cancel);
  }
  if (failures.length > 0) throw failures[0];
  return [];
}

async function query(resolver: Resolver, name: string, version: Version): Promise<NameRecord[]> {
  try {
    const records = await (version === 4
      ? resolver.resolve4(name, { ttl: true })
      : resolver.resolve6(name, { ttl: true }));
    return records.map(({ address, ttl }) => ({ address, ttlMs: Math.max(ttl, 0) * 1000 }));
  } catch (error) {
    if (meansNoRecords(error)) return [];
    throw error;
  }
}

function routable(records: readonly NameRecord[]): NameRecord[] {
  const own = Object.values(networkInterfaces()).flatMap((each) => each ?? []);
  const versions = new Set(own.filter(({ internal }) => !internal).map(({ address }) => isIP(address)));
  return records.filter(({ address }) => versions.has(isIP(address)));
}

function meansNoRecords(error: unknown): boolean {
  return codeOf(error) === "ENOTFOUND" || codeOf(error) === "ENODATA";
}

function codeOf(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}

function readIfPresent(path: string): Promise<string> {
  return readFile(path, "utf8").catch(() => "");
}
