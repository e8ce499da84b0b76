import { formatAddress } from "../http/address.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import { type Assignment, type EndpointConfig, NO_ENDPOINTS } from "../resources/endpoints.ts";
import type { Services } from "../telemetry/services.ts";
import type { ClusterAccess } from "../xds/grpc-channel.ts";
import type { ClusterTlsClients } from "./cluster-tls-clients.ts";
import type { PoolContext } from "./connection-pool.ts";
import { AggregateBalancer, type Member } from "./discovery/aggregate.ts";
import { OriginalHosts } from "./discovery/original-hosts.ts";
import type { Host } from "./host.ts";
import { type Balancer, createBalancer, type PickContext } from "./load-balancer.ts";
import { PooledHost } from "./pooled-host.ts";

/** A cluster's live hosts. It outlives changes to its config and endpoints, and so do their connections. */
export class Cluster implements Member {
  generation = 0;
  /** The latest assignment, for what it says beside the endpoints. */
  rules: Assignment = NO_ENDPOINTS;
  private readonly context: PoolContext;
  private members: readonly PooledHost[] = [];
  /** Stands for the members until they are needed, because most clusters of a mesh may never get a request. */
  private unused: Assignment | undefined = undefined;
  private originals: OriginalHosts | undefined = undefined;
  private balancer: Balancer | undefined = undefined;

  /** `tls` goes with `config.tls`, here and in `reconfigure`. */
  constructor(config: ClusterConfig, services: Services, tls: ClusterTlsClients | undefined) {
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

  get panicThreshold(): number {
    return this.config.balancing.panicThreshold;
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

  /** An EDS cluster keeps the hosts that it has until the next assignment. */
  reconfigure(config: ClusterConfig, tls: ClusterTlsClients | undefined): void {
    const previous = this.config;
    // Which endpoints count depends on the kind of cluster that they came to.
    if (config.discovery.kind !== previous.discovery.kind) this.makeMembers();
    this.context.config = config;
    this.context.tls = tls;
    const { discovery } = config;
    if (discovery.kind === "static") this.setAssignment(discovery.assignment);
    else if (discovery.kind === "aggregate" || discovery.kind === "original") this.setAssignment(NO_ENDPOINTS);
    this.originals?.stop();
    this.originals = undefined;
    for (const host of this.members) host.adapt(previous);
    this.invalidate();
  }

  setAssignment(assignment: Assignment): void {
    if (this.members.length === 0) this.unused = assignment;
    else this.replaceMembers(assignment);
    this.rules = assignment;
    this.invalidate();
  }

  pickHost(context?: PickContext): Host | undefined {
    this.balancer ??= this.makeBalancer();
    return this.balancer.pick(context);
  }

  balancerOver(hosts: readonly Host[], panicThreshold: number): Balancer {
    return createBalancer(hosts, this.rules, { ...this.config.balancing, panicThreshold }, this.context.services);
  }

  /** Closes each connection once it is idle. A request that still holds this cluster can go on using it. */
  drain(): void {
    if (this.context.state === "serving") this.context.state = "draining";
    this.originals?.stop();
    for (const pool of this.context.openPools) pool.review();
  }

  /** Cuts every connection, those of removed hosts too. */
  close(): void {
    this.context.state = "closed";
    this.originals?.stop();
    for (const pool of this.context.openPools) pool.close();
  }

  private invalidate(): void {
    this.balancer = undefined;
    this.generation++;
  }

  private makeBalancer(): Balancer {
    const { config, services, state } = this.context;
    const { discovery, balancing } = config;
    if (discovery.kind === "aggregate") {
      const find = (name: string): Member | undefined => {
        const member = this.findCluster?.(name);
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
    const leaving = new Map(this.members.map((host) => [formatAddress(host.address), host]));
    const staying = new Set<Host>();
    const seen = new Set<string>();
    const members: PooledHost[] = [];
    for (const endpoint of endpoints) {
      const key = formatAddress(endpoint.address);
      // Envoy takes the first mention of an address over EDS, and every mention in a static cluster.
      if (seen.has(key) && this.config.discovery.kind === "eds") continue;
      seen.add(key);
      const kept = leaving.get(key);
      if (kept) {
        leaving.delete(key);
        staying.add(kept);
        kept.endpoint = endpoint;
      }
      members.push(kept ?? this.createHost(endpoint));
    }
    for (const host of this.members) if (!staying.has(host)) host.drain();
    this.members = members;
  }
}
