import { codec, discovered, filter, MUTATION, router, stamp } from "../support/filters.ts";
import { cluster, endpoints, extension, listener, protocolOptions, routes } from "../support/resources.ts";

const PATHS = ["/a", "/b", "/websocket", "/grpc"];
const MAX_SPARE_CLUSTERS = 4;

interface ClusterState {
  name: string;
  path: string;
  revision: number;
  hosts: number[];
}

/** A self-consistent config that changes at random. Each part leaves a mark on responses. */
export class ChangingConfig {
  #serial = 0;
  #listenerRevision = 0;
  #filterRevision = 0;
  #resends = 0;
  #spare: ClusterState[] = [];
  readonly #everMade: ClusterState[] = [];
  readonly #routed: ClusterState[];

  constructor(
    private readonly port: number,
    private readonly backends: { http1: number; http2: number }[],
    private readonly random: () => number,
  ) {
    this.#routed = PATHS.map((path) => this.#newCluster(path));
  }

  change() {
    const revision = ++this.#serial;
    const target = this.#pick(this.#routed);
    const changes = [
      () => {
        this.#listenerRevision = revision;
      },
      () => {
        this.#filterRevision = revision;
      },
      () => {
        target.revision = revision;
      },
      () => {
        target.hosts = this.#hostsOtherThan(target.hosts);
      },
      () => this.#move(target),
      () => this.#addOrRemoveSpare(),
    ];
    this.#pick(changes)();
  }

  /** The same config with every endpoint list marked as changed, and with the lists of these removed clusters. */
  resourcesToResend(subscribed: string[]) {
    this.#resends++;
    const current = this.clusterNames();
    const removed = this.#everMade.filter(({ name }) => subscribed.includes(name) && !current.includes(name));
    return [...this.resources(), ...removed.map((state) => this.#clusterResources(state)[1])];
  }

  resources() {
    const settings = {
      server_name: `listener-${this.#listenerRevision}`,
      stream_idle_timeout: `${300 + this.#listenerRevision}s`,
      upgrade_configs: [{ upgrade_type: "websocket" }],
    };
    const toCluster = ({ path, name }) => ({ match: { prefix: path }, route: { cluster: name, timeout: "0s" } });
    return [
      listener("web", this.port, [discovered("stamp", [MUTATION]), router()], "routes", settings),
      extension("stamp", stamp(`filter-${this.#filterRevision}`)),
      routes(this.#routed.map(toCluster)),
      ...[...this.#routed, ...this.#spare].flatMap((state) => this.#clusterResources(state)),
    ];
  }

  clusterNames() {
    return [...this.#routed, ...this.#spare].map(({ name }) => name).sort();
  }

  /** What a request to each path gets from a proxy that has this config. */
  marks() {
    return this.#routed.map(({ path, name, revision, hosts }) => ({
      path,
      server: `listener-${this.#listenerRevision}`,
      stamps: [`${name}.${revision}`, `filter-${this.#filterRevision}`],
      bodies: hosts.map((host) => `${host}:`),
    }));
  }

  #clusterResources({ name, path, revision, hosts }: ClusterState) {
    const http2 = path === "/grpc";
    const options = protocolOptions({
      explicit_http_config: http2 ? { http2_protocol_options: {} } : { http_protocol_options: {} },
      http_filters: [filter("stamp", stamp(`${name}.${revision}`)), codec],
    });
    const ports = hosts.map((host) => this.backends[host][http2 ? "http2" : "http1"]);
    return [
      cluster(name, { connect_timeout: `${5 + (revision % 7)}s`, ...options }),
      { ...endpoints(name, ...ports), policy: { overprovisioning_factor: 140 + this.#resends } },
    ];
  }

  /** The route goes to a cluster that is new in this snapshot. Half the time its old one goes at once. */
  #move(old: ClusterState) {
    this.#routed[this.#routed.indexOf(old)] = this.#newCluster(old.path);
    if (this.random() < 0.5) this.#spare = [old, ...this.#spare].slice(0, MAX_SPARE_CLUSTERS);
  }

  #addOrRemoveSpare() {
    if (this.random() * MAX_SPARE_CLUSTERS < this.#spare.length) this.#spare.pop();
    else this.#spare.unshift(this.#newCluster("/a"));
  }

  #newCluster(path: string): ClusterState {
    const state = { name: `cluster-${++this.#serial}`, path, revision: 0, hosts: this.#hostsOtherThan([]) };
    this.#everMade.push(state);
    return state;
  }

  /** No host stays, so that one response shows whether the change has arrived. */
  #hostsOtherThan(old: number[]) {
    const others = [...this.backends.keys()].filter((host) => !old.includes(host));
    return [...new Set([this.#pick(others), this.#pick(others)])];
  }

  #pick<T>(list: T[]) {
    return list[Math.floor(this.random() * list.length)];
  }
}
