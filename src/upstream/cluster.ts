import { formatAddress } from "../http/address.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import { type Assignment, type EndpointConfig, NO_ENDPOINTS } from "../resources/endpoints.ts";
import type { Services } from "../telemetry/services.ts";
import type { ClusterStats } from "../telemetry/stats/cluster-stats.ts";
import type { Values } from "../telemetry/stats/scope.ts";
import type { ClusterAccess } from "../xds/grpc-channel.ts";
import { readMembership, readTraffic, statsOf } from "./cluster-readings.ts";
import type { ClusterTlsClients } from "./cluster-tls-clients.ts";
import type { PoolContext } from "./connection-pool.ts";
import { AggregateBalancer, type Member } from "./discovery/aggregate.ts";
import { OriginalHosts } from "./discovery/original-hosts.ts";
import { ClusterHealth } from "./health/cluster-health.ts";
import { watchesHealth } from "./health/findings.ts";
import type { Host, HostState } from "./host.ts";
import { type Balancer, createBalancer, type PickContext } from "./load-balancer.ts";
import { PooledHost } from "./pooled-host.ts";

/** What a cluster needs from the set that it is in. */
export interface Surroundings {
  /** False in a process that serves no requests. */
  readonly checksHealth: boolean;
  upstreamOf(name: string): Cluster | undefined;
  /** The last host that awaited its first health check has had it. */
  onChecked(name: string): void;
}

const NO_HOSTS: ReadonlySet<PooledHost> = new Set();

/** A cluster's live hosts. It outlives changes to its config and endpoints, and so do their connections. */
export class Cluster implements Member {
  generation = 0;
  /** The latest assignment, for what it says beside the endpoints. */
  rules: Assignment = NO_ENDPOINTS;
  private readonly context: PoolContext;
  private members: readonly PooledHost[] = [];
  /** Stands for the members until they are needed, because most clusters of a mesh may never get a request. */
  private unused: Assignment | undefined = undefined;
  /** The members that discovery has dropped, which stay until they fail a health check. */
  private lingering = NO_HOSTS;
  private health: ClusterHealth | undefined = undefined;
  private awaitsChecks = false;
  private originals: OriginalHosts | undefined = undefined;
  private balancer: Balancer | undefined = undefined;
  private byAddress: ReadonlyMap<string, Host> | undefined = undefined;

  /** `tls` goes with `config.tls`, here and in `reconfigure`. */
  constructor(
    config: ClusterConfig,
    services: Services,
    tls: ClusterTlsClients | undefined,
    private readonly surroundings?: Surroundings,
  ) {
    this.context = { config, tls, services, state: "serving", openPools: new Set() };
    if (config.discovery.kind === "static") this.setAssignment(config.discovery.assignment);
  }

  get config(): ClusterConfig {
    return this.context.config;
  }

  get hosts(): readonly Host[] {
    this.makeMembers();
    return this.originals?.hosts ?? this.members;
  }

  /** Notes the hosts as they are, to be listed later. Unlike `hosts`, it makes none for a cluster that is unused. */
  snapshotHosts(): () => readonly HostState[] {
    const { unused, config } = this;
    if (unused === undefined || this.originals !== undefined) {
      const states = this.hosts.map(({ endpoint, health }) => ({ endpoint, health }));
      return () => states;
    }
    return () => {
      const seen = new Set<string>();
      return unused.endpoints.flatMap((endpoint) => {
        const key = hostKey(config, endpoint);
        if (seen.has(key) && config.discovery.kind === "eds") return [];
        seen.add(key);
        return { endpoint, health: endpoint.health };
      });
    };
  }

  get stats(): ClusterStats {
    return statsOf(this.context);
  }

  get panicThreshold(): number {
    return this.config.balancing.panicThreshold;
  }

  /** Whether each host that needs a first health check has had it. */
  get checked(): boolean {
    return !this.awaitsChecks;
  }

  get hasHadTraffic(): boolean {
    return this.context.breakers !== undefined;
  }

  get isEmpty(): boolean {
    return (this.unused?.endpoints ?? this.members).length === 0;
  }

  /** For a gRPC client, which makes its own connections. */
  get access(): ClusterAccess {
    const { config, tls } = this.context;
    const { hosts } = this;
    return {
      addresses: hosts.map(({ address }) => address),
      tlsOf: (index) => hosts[index] && tls?.clientFor(hosts[index].endpoint),
      keepalive: config.protocol.http2.keepalive,
    };
  }

  /** Undefined until the cluster has been used. */
  readTraffic(): Values | undefined {
    return this.context.stats && readTraffic(this.context);
  }

  readMembership(): Values {
    return readMembership(this.context, this.originals?.hosts ?? this.unused?.endpoints ?? this.members);
  }

  /** Without an assignment, an EDS cluster keeps the hosts that it has until the next. */
  reconfigure(config: ClusterConfig, tls: ClusterTlsClients | undefined, assignment?: Assignment): void {
    const previous = this.config;
    // Which endpoints count depends on the kind of cluster that they came to.
    if (config.discovery.kind !== previous.discovery.kind || config.protection?.healthCheck) this.makeMembers();
    this.context.config = config;
    this.context.tls = tls;
    this.originals?.stop();
    this.originals = undefined;
    for (const host of this.members) host.adapt(previous);
    this.watchHealth(() => true);
    const { discovery } = config;
    if (discovery.kind === "static") this.setAssignment(discovery.assignment);
    else if (discovery.kind === "aggregate" || discovery.kind === "original") this.setAssignment(NO_ENDPOINTS);
    else if (assignment !== undefined) this.setAssignment(assignment);
    // A new config is a fresh start, as in Envoy, for which dropped hosts do not stay.
    if (this.lingering.size > 0) this.dropLingering();
    this.invalidate();
  }

  /** Whether a change to this config and these endpoints would leave a host waiting for its first check. */
  wouldAwaitChecks(config: ClusterConfig, { endpoints }: Assignment): boolean {
    if (config.protection?.healthCheck === undefined || this.surroundings?.checksHealth === false) return false;
    const known = new Set<string>();
    for (const { endpoint, monitor } of this.hosts) {
      if (!monitor?.checks?.awaitsFirstCheck) known.add(hostKey(config, endpoint));
    }
    return endpoints.some((endpoint) => !known.has(hostKey(config, endpoint)));
  }

  /** Gives the hosts that await their first check the result that they had in `trial`. */
  adoptChecks(trial: Cluster): void {
    const results = new Map(trial.members.map((host) => [hostKey(this.config, host.endpoint), host.monitor?.checks]));
    for (const { endpoint, monitor } of this.members) {
      const result = results.get(hostKey(this.config, endpoint));
      if (result !== undefined) monitor?.checks?.adopt(result);
    }
  }

  setAssignment(assignment: Assignment): void {
    this.rules = assignment;
    this.unused = assignment;
    if (this.members.length > 0 || (this.config.protection?.healthCheck && this.watchesHealth)) this.makeMembers();
    this.invalidate();
  }

  pickHost(context?: PickContext): Host | undefined {
    this.balancer ??= this.makeBalancer();
    return this.balancer.pick(context);
  }

  /** The member at `host:port`, whatever its health. */
  hostAt(address: string): Host | undefined {
    this.makeMembers();
    this.byAddress ??= new Map(this.members.map((host) => [formatAddress(host.address), host]));
    return this.byAddress.get(address);
  }

  balancerOver(hosts: readonly Host[], panicThreshold: number): Balancer {
    return createBalancer(hosts, this.rules, { ...this.config.balancing, panicThreshold }, this.context.services);
  }

  /** Closes each connection once it is idle. A request that still holds this cluster can go on using it. */
  drain(): void {
    if (this.context.state === "serving") this.context.state = "draining";
    this.stopTimers();
    for (const pool of this.context.openPools) pool.review();
  }

  /** Cuts every connection, those of removed hosts too. */
  close(): void {
    this.context.state = "closed";
    this.stopTimers();
    for (const pool of this.context.openPools) pool.close();
  }

  private dropLingering(): void {
    for (const host of this.lingering) host.drain();
    this.members = this.members.filter((host) => !this.lingering.has(host));
    this.lingering = NO_HOSTS;
    this.watchHealth();
  }

  private stopTimers(): void {
    this.originals?.stop();
    this.watchHealth();
    this.invalidate();
  }

  private get watchesHealth(): boolean {
    return watchesHealth(this.config) && this.context.state === "serving" && this.surroundings?.checksHealth !== false;
  }

  /** `serving` tells which hosts stay in use until their first check. */
  private watchHealth(serving?: (host: PooledHost) => boolean): void {
    if (this.watchesHealth && this.members.length > 0) {
      this.health ??= new ClusterHealth(this.context, () => this.onHealthChange());
      this.health.setHosts(this.members, serving);
    } else {
      this.health?.close();
      this.health = undefined;
    }
    this.awaitsChecks = this.health?.checked === false;
  }

  private onHealthChange(): void {
    const { awaitsChecks } = this;
    for (const host of this.lingering) {
      if (this.health?.retains(host)) continue;
      this.replaceMembers(this.rules);
      break;
    }
    this.invalidate();
    this.awaitsChecks = this.health?.checked === false;
    if (awaitsChecks && !this.awaitsChecks) this.surroundings?.onChecked(this.config.name);
  }

  private invalidate(): void {
    this.balancer = undefined;
    this.byAddress = undefined;
    this.generation++;
  }

  private makeBalancer(): Balancer {
    const { config, services, state } = this.context;
    const { discovery, balancing } = config;
    if (discovery.kind === "aggregate") {
      const find = (name: string): Member | undefined => {
        const member = this.surroundings?.upstreamOf(name);
        // The hosts of an original destination cluster belong to the requests that named them.
        return member?.config.discovery.kind === "original" ? undefined : member;
      };
      return new AggregateBalancer(discovery.clusters, find, balancing.panicThreshold, services.random);
    }
    if (discovery.kind !== "original") return createBalancer(this.hosts, this.rules, balancing, services);
    this.originals ??= new OriginalHosts(config.name, discovery, services.clock, (endpoint) =>
      this.createHost(endpoint),
    );
    if (state !== "serving") this.originals.stop();
    return this.originals;
  }

  private createHost(endpoint: EndpointConfig): PooledHost {
    return new PooledHost(endpoint, this.context);
  }

  private makeMembers(): void {
    if (this.unused !== undefined) this.replaceMembers(this.unused);
    this.unused = undefined;
  }

  private replaceMembers({ endpoints }: Assignment): void {
    const { discovery } = this.config;
    const logical = discovery.kind === "dns" && discovery.logical;
    const leaving = new Map(this.members.map((host) => [hostKey(this.config, host.endpoint), host]));
    const staying = new Set<Host>();
    const seen = new Set<string>();
    const members: PooledHost[] = [];
    for (const endpoint of endpoints) {
      const key = hostKey(this.config, endpoint);
      // Envoy takes the first mention of an address over EDS, and every mention in a static cluster.
      if (seen.has(key) && discovery.kind === "eds") continue;
      seen.add(key);
      const kept = leaving.get(key);
      if (kept) {
        leaving.delete(key);
        staying.add(kept);
        if (logical) kept.moveTo(endpoint);
        else kept.endpoint = endpoint;
      }
      members.push(kept ?? this.createHost(endpoint));
    }
    const mayLinger = discovery.kind === "eds" || (discovery.kind === "dns" && !logical);
    const lingering: PooledHost[] = [];
    for (const host of this.members) {
      if (staying.has(host)) continue;
      if (mayLinger && this.health?.retains(host)) lingering.push(host);
      else host.drain();
    }
    this.members = members.concat(lingering);
    this.lingering = lingering.length > 0 ? new Set(lingering) : NO_HOSTS;
    this.watchHealth();
  }
}

function hostKey({ discovery }: ClusterConfig, { address, hostname }: EndpointConfig): string {
  if (discovery.kind !== "dns") return formatAddress(address);
  // A logical host stays the same host when its name moves.
  return `${hostname} ${discovery.logical && address.kind === "ip" ? address.port : formatAddress(address)}`;
}
