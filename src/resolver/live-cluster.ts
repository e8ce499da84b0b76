import type { FilterConfig } from "../registry/filter-registry.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import type { DnsDiscovery } from "../resources/dns-discovery.ts";
import { type Assignment, assignmentType } from "../resources/endpoints.ts";
import type { RoutableCluster } from "../router/router-host.ts";
import { Cluster, type Surroundings } from "../upstream/cluster.ts";
import { DnsWatch } from "../upstream/discovery/dns-watch.ts";
import type { Resource } from "../xds/resource.ts";
import type { ResourceSource, Watch } from "../xds/watch.ts";
import type { ChainLayout } from "./chain-layout.ts";
import { LiveChain } from "./live-chain.ts";
import { LiveClusterTls } from "./live-cluster-tls.ts";
import type { ResolverContext } from "./resolver-context.ts";

export interface ClusterOwner extends Surroundings {
  /** A version has become active, or the active one has new endpoints. */
  onActive(cluster: LiveCluster): void;
  leaseMembers(names: readonly string[]): { release(): void };
  /** Calls `done`, perhaps at once, when the clusters can serve or the wait for them is over. */
  whenMembersReady(names: readonly string[], owner: string, done: () => void): Watch;
}

/** One version of a cluster, with the watches that feed it. */
class Revision {
  assignment: Assignment | undefined = undefined;
  endpointsSettled = true;
  endpointWatch: Watch | undefined = undefined;
  dns: DnsWatch | undefined = undefined;
  /** Outlasts `cancel`, because a removed aggregate goes on serving the routes that still lead to it. */
  memberLease: { release(): void } | undefined = undefined;
  chain: LiveChain | undefined = undefined;
  secrets: LiveClusterTls | undefined = undefined;
  /** Gives this version's hosts their first health check while the active version serves. It takes no requests. */
  trial: Cluster | undefined = undefined;

  constructor(readonly resource: Resource<ClusterConfig>) {}

  get warm(): boolean {
    if (this.secrets?.settled === false) return false;
    return this.endpointsSettled && (this.chain === undefined || this.chain.layout !== undefined);
  }

  cancel(): void {
    this.endpointWatch?.cancel();
    this.dns?.cancel();
    this.chain?.freeze();
    this.secrets?.cancel();
    this.endTrial();
  }

  endTrial(): void {
    this.trial?.close();
    this.trial = undefined;
  }

  discard(): void {
    this.cancel();
    this.release();
  }

  /** No further request will use this version. */
  release(): void {
    this.memberLease?.release();
    this.chain?.cancel();
  }
}

/** A cluster name over time. A new version warms beside the active one, then takes over its hosts. */
export class LiveCluster implements RoutableCluster {
  upstream: Cluster | undefined = undefined;
  private active: Revision | undefined = undefined;
  private warming: Revision | undefined = undefined;

  constructor(
    readonly name: string,
    private readonly context: ResolverContext,
    private readonly owner: ClusterOwner,
  ) {}

  get activeResource(): Resource<ClusterConfig> | undefined {
    return this.active?.resource;
  }

  get warmingResource(): Resource<ClusterConfig> | undefined {
    return this.warming?.resource;
  }

  get attemptChain(): ChainLayout | undefined {
    return this.active?.chain?.layout;
  }

  get discoveredFilters(): Resource<FilterConfig>[] {
    if (this.active?.chain === undefined && this.warming?.chain === undefined) return [];
    return [this.active, this.warming].flatMap((revision) => [...(revision?.chain?.discovered.values() ?? [])]);
  }

  update(resource: Resource<ClusterConfig>): void {
    const { attemptFilters, tls } = resource.value;
    const revision = new Revision(resource);
    const owner = `Cluster "${this.name}"`;
    const xds = this.context.xdsFor(owner);
    revision.secrets = tls && new LiveClusterTls(tls, this.context, xds, () => this.promote(revision));
    if (attemptFilters !== undefined) {
      revision.chain = new LiveChain(attemptFilters, owner, this.context, () => this.promote(revision));
    }
    this.discover(revision, owner, xds);
    this.active?.chain?.retire();
    const overtaken = this.warming;
    this.warming = revision;
    overtaken?.discard();
    this.promote(revision);
  }

  /** Stops following updates. The hosts stay as they are, for the routes that still lead here. */
  freeze(): void {
    const { warming } = this;
    this.warming = undefined;
    warming?.discard();
    this.active?.cancel();
  }

  /** Called once, when no route leads here any more. */
  release(): void {
    this.active?.release();
  }

  private discover(revision: Revision, owner: string, xds: ResourceSource): void {
    const { discovery } = revision.resource.value;
    if (discovery.kind === "static") revision.assignment = discovery.assignment;
    else if (discovery.kind === "eds") {
      revision.endpointsSettled = false;
      revision.endpointWatch = xds.watch(assignmentType, discovery.serviceName, discovery.source, {
        onResource: ({ value }) => this.assign(revision, value),
        // Envoy keeps serving the endpoints of a removed assignment too.
        onAbsent: () => this.assign(revision, revision.assignment),
      });
    } else if (discovery.kind === "aggregate") this.gather(revision, discovery.clusters, owner);
    else if (discovery.kind === "dns" && this.context.resolvesNames) this.resolve(revision, discovery, owner);
  }

  private resolve(revision: Revision, discovery: DnsDiscovery, owner: string): void {
    const dns: DnsWatch = new DnsWatch(this.name, discovery, this.context.services, this.active?.dns, () => {
      revision.endpointWatch?.cancel();
      this.assign(revision, dns.assignment);
    });
    revision.dns = dns;
    revision.assignment = dns.assignment;
    revision.endpointsSettled = dns.settled;
    if (!dns.settled) revision.endpointWatch = this.context.waits.add(owner, () => ["DNS"]);
  }

  private gather(revision: Revision, members: readonly string[], owner: string): void {
    const served = this.active?.resource.value.discovery;
    // A member that the active version already misses must not delay every later update.
    const known = [this.name, ...(served?.kind === "aggregate" ? served.clusters : [])];
    const added = members.filter((name) => !known.includes(name));
    revision.memberLease = this.owner.leaseMembers(members);
    revision.endpointsSettled = false;
    revision.endpointWatch = this.owner.whenMembersReady(added, owner, () => this.assign(revision, undefined));
  }

  private assign(revision: Revision, assignment: Assignment | undefined): void {
    revision.assignment = assignment;
    revision.endpointsSettled = true;
    if (assignment !== undefined) revision.trial?.setAssignment(assignment);
    if (revision !== this.active) this.promote(revision);
    else if (assignment !== undefined) {
      this.upstream?.setAssignment(assignment);
      this.owner.onActive(this);
    }
  }

  private startTrial(revision: Revision): Cluster | undefined {
    const { resource, assignment, secrets } = revision;
    if (assignment === undefined || !this.upstream?.wouldAwaitChecks(resource.value, assignment)) return undefined;
    const trial = new Cluster(resource.value, this.context.services, secrets?.clients, {
      checksHealth: true,
      upstreamOf: () => undefined,
      onChecked: () => this.promote(revision),
    });
    trial.setAssignment(assignment);
    return trial;
  }

  private promote(revision: Revision): void {
    if (revision !== this.warming || !revision.warm) return;
    revision.trial ??= this.startTrial(revision);
    if (revision.trial?.checked === false) return;
    const replaced = this.active;
    replaced?.cancel();
    this.active = revision;
    this.warming = undefined;
    const config = revision.resource.value;
    const tls = revision.secrets?.clients;
    if (this.upstream === undefined) {
      this.upstream = new Cluster(config, this.context.services, tls, this.owner);
      if (revision.assignment !== undefined) this.upstream.setAssignment(revision.assignment);
    } else this.upstream.reconfigure(config, tls, revision.assignment);
    if (revision.trial !== undefined) this.upstream.adoptChecks(revision.trial);
    revision.endTrial();
    replaced?.release();
    this.owner.onActive(this);
  }
}
