import type { FilterConfig } from "../registry/filter-registry.ts";
import type { ClusterConfig } from "../resources/cluster.ts";
import { type Assignment, assignmentType } from "../resources/endpoints.ts";
import type { RoutableCluster } from "../router/router-host.ts";
import { TlsClient } from "../tls/tls-client.ts";
import { Cluster } from "../upstream/cluster.ts";
import type { Resource } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import type { ChainLayout } from "./chain-layout.ts";
import { LiveChain } from "./live-chain.ts";
import { LiveCredentials } from "./live-secret-credentials.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** One version of a cluster, with the watches that feed it. */
class Revision {
  assignment: Assignment | undefined = undefined;
  endpointsSettled = true;
  endpointWatch: Watch | undefined = undefined;
  chain: LiveChain | undefined = undefined;
  secrets: LiveCredentials | undefined = undefined;

  constructor(readonly resource: Resource<ClusterConfig>) {}

  get warm(): boolean {
    if (this.secrets?.settled === false) return false;
    return this.endpointsSettled && (this.chain === undefined || this.chain.layout !== undefined);
  }

  cancel(): void {
    this.endpointWatch?.cancel();
    this.chain?.cancel();
    this.secrets?.cancel();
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
    private readonly onActive: (cluster: LiveCluster) => void,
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
    return [this.active, this.warming].flatMap((revision) => [...(revision?.chain?.discovered.values() ?? [])]);
  }

  update(resource: Resource<ClusterConfig>): void {
    const { discovery, attemptFilters, tls } = resource.value;
    const revision = new Revision(resource);
    const owner = `Cluster "${this.name}"`;
    const xds = this.context.xdsFor(owner);
    revision.secrets = tls && new LiveCredentials(tls, this.context, xds, () => this.promote(revision));
    if (attemptFilters !== undefined) {
      revision.chain = new LiveChain(attemptFilters, owner, this.context, () => this.promote(revision));
    }
    if (discovery.kind === "eds") {
      revision.endpointsSettled = false;
      revision.endpointWatch = xds.watch(assignmentType, discovery.serviceName, discovery.source, {
        onResource: ({ value }) => this.assign(revision, value),
        // Envoy keeps serving the endpoints of a removed assignment too.
        onAbsent: () => this.assign(revision, revision.assignment),
      });
    } else revision.assignment = discovery.assignment;
    this.active?.chain?.retire();
    this.warming?.cancel();
    this.warming = revision;
    this.promote(revision);
  }

  /** Stops following updates. The hosts stay as they are, for the routes that still lead here. */
  freeze(): void {
    this.warming?.cancel();
    this.warming = undefined;
    this.active?.cancel();
  }

  private assign(revision: Revision, assignment: Assignment | undefined): void {
    revision.assignment = assignment;
    revision.endpointsSettled = true;
    if (revision !== this.active) this.promote(revision);
    else if (assignment !== undefined) {
      this.upstream?.setAssignment(assignment);
      this.onActive(this);
    }
  }

  private promote(revision: Revision): void {
    if (revision !== this.warming || !revision.warm) return;
    this.active?.cancel();
    this.active = revision;
    this.warming = undefined;
    const config = revision.resource.value;
    const tls = config.tls && new TlsClient(config.tls, () => revision.secrets?.credentials);
    if (this.upstream === undefined) this.upstream = new Cluster(config, this.context.services, tls);
    else this.upstream.reconfigure(config, tls);
    if (revision.assignment !== undefined) this.upstream.setAssignment(revision.assignment);
    this.onActive(this);
  }
}
