import { ChangingConfig } from "../../test/interop/churn/changing-config.ts";
import { FAULT, filter, router, typedStruct } from "../../test/interop/support/filters.ts";
import { cluster, endpoints, listener, typed } from "../../test/interop/support/resources.ts";
import { downstreamTls, tlsCertificate } from "../../test/support/certificates.ts";
import { loopback } from "../bench/static-config.ts";
import type { BackendPorts } from "./backend.ts";

const CHANGES_PER_DRAIN = 25;

export interface Ports {
  web: number;
  tls: number;
  tcp: number;
}

export interface ConfigParts {
  ports: Ports;
  backends: BackendPorts[];
  certificates: { cert: string; key: string }[];
  logPath: string;
}

/** The churn run's config with more filters and a log, and a TLS and a TCP listener whose changes drain them. */
export class SoakConfig {
  changes = 0;
  readonly #parts: ConfigParts;
  readonly #changing: ChangingConfig;
  readonly #everRouted = new Set<string>();

  constructor(parts: ConfigParts) {
    this.#parts = parts;
    this.#changing = new ChangingConfig(parts.ports.web, parts.backends, Math.random);
    this.#rememberRoutes();
  }

  change(): void {
    this.changes++;
    this.#changing.change();
    this.#rememberRoutes();
  }

  /** Whether any version of the config sent this path to this cluster and backend. */
  everRouted(path: string, clusterStamp: string, bodyPrefix: string): boolean {
    return this.#everRouted.has(`${path} ${clusterStamp.split(".")[0]} ${bodyPrefix}`);
  }

  /** The `x-stamp` of a response on this path under the newest config. */
  newestStamps(path: string): string | undefined {
    return this.#changing
      .marks()
      .find((mark) => mark.path === path)
      ?.stamps.join();
  }

  resources(): object[] {
    const { ports, backends, certificates, logPath } = this.#parts;
    const drains = Math.floor(this.changes / CHANGES_PER_DRAIN);
    const [web, ...rest] = this.#changing.resources();
    const { http_filters, ...settings } = web.filter_chains[0].filters[0].typed_config;
    const delay = typed(FAULT, { delay: { fixed_delay: "0.005s", percentage: { numerator: 10 } } });
    const everyone = { permissions: [{ any: true }], principals: [{ any: true }] };
    const rbac = typedStruct("envoy.extensions.filters.http.rbac.v3.RBAC", { rules: { policies: { everyone } } });
    const filters = [filter("rbac", rbac), filter("fault", delay), ...http_filters.slice(0, -1), router()];
    const access_log = [
      filter("file", typedStruct("envoy.extensions.access_loggers.file.v3.FileAccessLog", { path: logPath })),
    ];
    const http = (name: "web" | "tls") =>
      listener(name, ports[name], filters, "routes", { ...settings, stat_prefix: name, access_log });

    const tls = http("tls");
    const tls_certificates = [tlsCertificate(certificates[drains % certificates.length])];
    Object.assign(tls.filter_chains[0], downstreamTls({ tls_certificates, alpn_protocols: ["h2", "http/1.1"] }));

    const tcpProxy = typedStruct("envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy", {
      stat_prefix: "tcp",
      cluster: "tcp",
      idle_timeout: `${3600 + drains}s`,
    });
    const tcp = {
      "@type": web["@type"],
      name: "tcp",
      address: loopback(ports.tcp),
      filter_chains: [{ filters: [filter("tcp", tcpProxy)] }],
    };
    const tcpPorts = backends.filter((_, index) => index !== drains % backends.length).map((backend) => backend.tcp);
    return [http("web"), tls, tcp, cluster("tcp"), endpoints("tcp", ...tcpPorts), ...rest];
  }

  #rememberRoutes(): void {
    for (const { path, stamps, bodies } of this.#changing.marks())
      for (const body of bodies) this.#everRouted.add(`${path} ${stamps[0].split(".")[0]} ${body}`);
  }
}
