import type { ClusterRequest, PendingCall } from "../registry/cluster-call.ts";
import { ClusterSet } from "../resolver/cluster-set.ts";
import { SecretStore } from "../resolver/live-secrets.ts";
import type { ResolverContext } from "../resolver/resolver-context.ts";
import { WaitList } from "../resolver/wait-list.ts";
import { OutgoingCall } from "../router/outgoing-call.ts";
import type { Services } from "../telemetry/services.ts";
import type { CertificateFiles } from "../tls/certificate-files.ts";
import { BoundedWaits } from "../xds/bounded-waits.ts";
import type { ApiSource, ConfigSource } from "../xds/config-source.ts";
import type { Replicas } from "../xds/replicas.ts";
import type { ResourceSource } from "../xds/watch.ts";
import { XdsClient } from "../xds/xds-client.ts";
import type { ConfigReader } from "./config-reader.ts";
import type { ListenerHost } from "./front-door.ts";
import { LayerSet } from "./layer-set.ts";
import { ListenerSet } from "./listener-set.ts";
import { type LoadedBootstrap, rethrow } from "./load-bootstrap.ts";
import { LingeringResources } from "./state/lingering-resources.ts";
import type { SavedState } from "./state/saved-state.ts";
import { StreamContext } from "./stream-context.ts";
import type { Tracers } from "./tracers.ts";

export interface RuntimeOptions {
  readonly bootstrap: LoadedBootstrap;
  readonly reader: ConfigReader;
  readonly services: Services;
  /** What requests are given, if not the same. */
  readonly requestServices?: Services;
  readonly host: ListenerHost;
  /** In place of the bootstrap's ADS server: a primary, then its fallbacks. */
  readonly adsServers?: readonly ApiSource[];
  readonly certificateProviders?: ReadonlyMap<string, CertificateFiles>;
  readonly replicas?: Replicas;
  /** How long a route update waits for its new clusters. */
  readonly routeWaitMs?: number;
  readonly state?: SavedState;
  /** No name is looked up and no host is probed. */
  readonly checkOnly?: boolean;
  /** Listeners are subscribed to one by one, and so are clusters, from this source, unless the bootstrap has CDS. */
  readonly byName?: Readonly<{ clusters: ConfigSource | undefined }>;
  /** The reason why a resource is missing may have changed. */
  readonly onAnswer?: () => void;
  /** `xds.unreachable` has changed. */
  readonly onReachability?: () => void;
  /** Stands in for the xDS client, or between it and the watchers. */
  readonly source?: (client: XdsClient) => ResourceSource;
}

const DEFAULT_ROUTE_WAIT_MS = 5_000;

/** The engine: the xDS client, and the clusters and listeners that it feeds. */
export class Runtime {
  readonly xds: XdsClient;
  readonly waits: WaitList;
  readonly secrets: SecretStore;
  readonly clusters: ClusterSet;
  readonly listeners: ListenerSet;
  readonly tracers: Tracers;
  /** Resolves once the first clusters and listeners have warmed. */
  readonly whenReady: Promise<void>;
  ready = false;
  private readonly layers: LayerSet;
  private readonly context: ResolverContext;
  private started = false;
  private subscribed = false;
  private announceReady: () => void = () => {};

  constructor(readonly options: RuntimeOptions) {
    const { bootstrap, reader, services, host, state } = options;
    const fixed = bootstrap.clusters.filter(({ resource }) => resource.value.discovery.kind !== "eds");
    const fixedNames = new Set(fixed.map(({ resource }) => resource.name));
    this.xds = new XdsClient({
      parser: reader.parser,
      schema: reader.schema,
      services,
      node: bootstrap.resource.value.node,
      ads: options.adsServers?.[0] ?? bootstrap.resource.value.ads,
      fallbacks: options.adsServers?.slice(1),
      replicas: options.replicas,
      wrapTransport: state && ((transport, sourceKey) => state.restorer.wrap(transport, sourceKey)),
      onChange: () => state?.changed(),
      concludesAbsence: options.byName !== undefined,
      onAnswer: options.onAnswer,
      onReachability: options.onReachability,
      isStaticCluster: (name) => fixedNames.has(name),
      reachCluster: (name) => this.clusters.get(name)?.upstream?.access,
      whenReachable: (name, callback) => this.clusters.whenReachable(name, callback),
    });
    const source = options.source?.(this.xds) ?? this.xds;
    const xds = state === undefined ? source : this.saveTo(state, source);
    this.waits = new WaitList(services);
    this.secrets = new SecretStore(services, options.certificateProviders);
    const context: ResolverContext = {
      xds,
      xdsFor: (owner): ResourceSource => this.waits.track(xds, owner),
      waits: this.waits,
      whyMissing: options.byName && ((typeName, name) => this.xds.whyMissing(typeName, name)?.message),
      services,
      secrets: this.secrets,
      resolvesNames: !options.checkOnly,
      checksHealth: !options.checkOnly && options.replicas === undefined,
      routeTableType: reader.routeTableType,
      extensionConfigType: reader.extensionConfigType,
    };
    this.context = context;
    this.layers = new LayerSet(bootstrap.resource.value.layers, services.runtimeValues);
    this.clusters = new ClusterSet(context, options.routeWaitMs ?? DEFAULT_ROUTE_WAIT_MS, this.checkReady);
    const streams = new StreamContext(
      this.clusters,
      options.requestServices ?? services,
      bootstrap.resource.value.node,
    );
    this.tracers = streams.tracers;
    const { maxConnections } = bootstrap.resource.value;
    this.listeners = new ListenerSet(host, this.clusters, context, streams, maxConnections, this.checkReady);
    this.whenReady = new Promise((resolve) => {
      this.announceReady = resolve;
    });
  }

  /** Rejects if a static resource cannot be used. */
  async start(): Promise<void> {
    const { bootstrap, reader, byName } = this.options;
    const { cds, lds } = bootstrap.resource.value;
    const attempt = async (step: () => void | Promise<void>): Promise<void> => step();
    for (const { resource, explain } of [bootstrap, ...bootstrap.clusters, ...bootstrap.listeners]) {
      await attempt(() => this.xds.checkNeeds(resource)).catch(rethrow(explain));
    }
    for (const { resource, explain } of bootstrap.secrets) {
      await attempt(() => this.secrets.addStatic(resource)).catch(rethrow(explain));
    }
    if (cds === undefined && byName?.clusters !== undefined) {
      const fixed = bootstrap.clusters.map(({ resource }) => resource.name);
      this.clusters.watchByName(reader.clusterType, byName.clusters, fixed);
    }
    for (const { resource, explain } of bootstrap.clusters) {
      await attempt(() => this.clusters.addStatic(resource)).catch(rethrow(explain));
    }
    if (!this.options.checkOnly) await this.connectFilters();
    for (const { resource, explain } of bootstrap.listeners)
      await this.listeners.admitStatic(resource).catch(rethrow(explain));

    // Clusters first, as in Envoy, so that the first listeners find theirs.
    const subscribeListeners = (): void => {
      if (lds !== undefined && byName === undefined) this.listeners.watch(reader.listenerType, lds);
      this.subscribed = true;
      this.checkReady();
    };
    if (cds !== undefined) this.clusters.watch(reader.clusterType, cds, subscribeListeners);
    this.layers.watch(this.context.xdsFor, this.checkReady);
    for (const { resource, explain } of bootstrap.listeners) {
      await attempt(() => this.listeners.update(resource)).catch(rethrow(explain));
    }
    this.started = true;
    if (cds === undefined) subscribeListeners();
    else this.checkReady();
  }

  close(): void {
    this.tracers.close();
    this.xds.close();
    this.listeners.close();
    this.clusters.close();
    this.layers.close();
    this.waits.close();
  }

  /** Lets filters call clusters, and waits for the setups of the bootstrap that could not finish without that. */
  private async connectFilters(): Promise<void> {
    const { reader, services } = this.options;
    reader.filterStates.connect(this.callWhenWarm);
    const { unfinished } = reader.filterStates;
    if (unfinished.length > 0) await new BoundedWaits(services.clock).for(Promise.all(unfinished));
  }

  /** No request is held up by such a call, so it can wait for a cluster that is warming. */
  private readonly callWhenWarm = (request: ClusterRequest): PendingCall => {
    const { clusters } = this;
    const call = new OutgoingCall(request, this.options.services.clock);
    const cluster = clusters.get(request.cluster);
    if (clusters.byName || cluster === undefined || cluster.upstream?.checked) return call.send(clusters);
    const wait = clusters.whenAt("warm", [request.cluster], "A filter's call", () => call.send(clusters));
    call.response.catch(() => wait.cancel());
    return call;
  };

  /** Gives the source through which everything must then be watched. */
  private saveTo(state: SavedState, source: ResourceSource): ResourceSource {
    const lingering = new LingeringResources((name) => this.clusters.get(name)?.activeResource);
    state.follow({
      settled: () => this.ready && this.clusters.settled && this.listeners.settled && this.waits.list().length === 0,
      entries: () => this.xds.entries(),
      lingering,
    });
    return lingering.observe(source);
  }

  private readonly checkReady = (): void => {
    if (this.ready || !this.started || !this.subscribed || !this.clusters.settled || !this.listeners.settled) return;
    if (!this.layers.settled) return;
    this.ready = true;
    this.announceReady();
  };
}
