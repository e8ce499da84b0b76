import { formatAddress } from "../http/address.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { Assignment } from "../resources/endpoints.ts";
import type { Services } from "../telemetry/services.ts";
import type { TlsClient } from "../tls/tls-client.ts";
import type { ClusterAccess } from "../xds/grpc-channel.ts";
import type { PoolContext } from "./connection-pool.ts";
import type { Host } from "./host.ts";
import { LoadBalancer, type PickContext } from "./load-balancer.ts";
import { PooledHost } from "./pooled-host.ts";

/** A cluster's live hosts. It outlives changes to its config and endpoints, and so do their connections. */
export class Cluster {
  private readonly context: PoolContext;
  private members: readonly PooledHost[] = [];
  /** Stands for the members until they are needed, because most clusters of a mesh may never get a request. */
  private unused: Assignment | undefined = undefined;
  private overprovisioningFactor = 0;
  private balancer: LoadBalancer | undefined = undefined;

  /** `tls` goes with `config.tls`, here and in `reconfigure`. */
  constructor(config: ClusterConfig, services: Services, tls: TlsClient | undefined) {
    this.context = { config, tls, services, state: "serving", openPools: new Set() };
    if (config.discovery.kind === "static") this.setAssignment(config.discovery.assignment);
  }

  get config(): ClusterConfig {
    return this.context.config;
  }

  get hosts(): readonly Host[] {
    this.makeMembers();
    return this.members;
  }

  get isEmpty(): boolean {
    return (this.unused?.endpoints ?? this.members).length === 0;
  }

  /** For a gRPC client, which makes its own connections. */
  get access(): ClusterAccess {
    const { config, tls } = this.context;
    return { addresses: this.hosts.map(({ address }) => address), tls, keepalive: config.protocol.http2.keepalive };
  }

  /** An EDS cluster keeps the hosts that it has until the next assignment. */
  reconfigure(config: ClusterConfig, tls: TlsClient | undefined): void {
    const previous = this.config;
    // Which endpoints count depends on the kind of cluster that they came to.
    if (config.discovery.kind !== previous.discovery.kind) this.makeMembers();
    this.context.config = config;
    this.context.tls = tls;
    if (config.discovery.kind === "static") this.setAssignment(config.discovery.assignment);
    for (const host of this.members) host.adapt(previous);
  }

  setAssignment(assignment: Assignment): void {
    if (this.members.length === 0) this.unused = assignment;
    else this.replaceMembers(assignment);
    this.overprovisioningFactor = assignment.overprovisioningFactor;
    this.balancer = undefined;
  }

  pickHost(retry?: PickContext): Host | undefined {
    this.balancer ??= new LoadBalancer(this.hosts, this.overprovisioningFactor, this.context.services.random);
    return this.balancer.pick(retry);
  }

  /** Closes each connection once it is idle. A request that still holds this cluster can go on using it. */
  drain(): void {
    if (this.context.state === "serving") this.context.state = "draining";
    for (const pool of this.context.openPools) pool.review();
  }

  /** Cuts every connection, those of removed hosts too. */
  close(): void {
    this.context.state = "closed";
    for (const pool of this.context.openPools) pool.close();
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
      members.push(kept ?? new PooledHost(endpoint, this.context));
    }
    for (const host of this.members) if (!staying.has(host)) host.drain();
    this.members = members;
  }
}
