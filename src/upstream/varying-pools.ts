import { isIP } from "node:net";
import type { RequestHead } from "../http/head.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { proxyProtocolOfEndpoint, tlsOfEndpoint } from "../resources/cluster-tls.ts";
import type { EndpointConfig } from "../resources/endpoints.ts";
import type { RequestNames } from "../resources/protocol-options.ts";
import type { PeerNames } from "../tls/tls-client.ts";
import type { Codec, UpstreamConnection } from "./codec.ts";
import type { ConnectionPool, PoolContext } from "./connection-pool.ts";
import { preambleFor } from "./proxy-preamble.ts";

type Pool = ConnectionPool<UpstreamConnection>;
type CreatePool = (
  codec: Codec<UpstreamConnection>,
  protocol: string | undefined,
  names?: PeerNames,
  preamble?: Buffer,
) => Pool;

const FEWEST_TO_SWEEP = 16;

/**
 * The pools of a host whose handshake depends on its endpoint or on the request. Each name, ALPN list and PROXY header
 * has its own.
 */
export class VaryingPools {
  private readonly pools = new Map<string, Pool>();
  private sweepAt = FEWEST_TO_SWEEP;

  constructor(
    private endpoint: EndpointConfig,
    private readonly context: PoolContext,
    private readonly create: CreatePool,
  ) {}

  poolFor(
    endpoint: EndpointConfig,
    codec: Codec<UpstreamConnection>,
    protocol: string | undefined,
    head: RequestHead | undefined,
    client: ConnectionInfo | undefined,
    alpn: string | undefined,
  ): Pool {
    if (endpoint !== this.endpoint) this.follow(endpoint);
    const wanted = this.context.config.protocol.requestNames;
    const authority = wanted && head && ((wanted.header && head.headers.first(wanted.header)) || head.authority);
    const { tls } = this.context.config;
    const proxyProtocol = tls && proxyProtocolOfEndpoint(tls, endpoint);
    const preamble = proxyProtocol && preambleFor(proxyProtocol, client);
    let key = authority === undefined ? (protocol ?? "") : `${protocol} ${authority}`;
    if (preamble !== undefined) key = `${preamble.toString("base64")} ${key}`;
    if (alpn !== undefined) key = `${alpn}\n${key}`;
    let pool = this.pools.get(key);
    if (pool === undefined) {
      if (this.pools.size >= this.sweepAt) this.sweep();
      const names = wanted && authority !== undefined ? namesOf(authority, wanted) : undefined;
      pool = this.create(codec, protocol, { ...names, alpn }, preamble);
      this.pools.set(key, pool);
    }
    return pool;
  }

  all(): Iterable<Pool> {
    return this.pools.values();
  }

  review(): void {
    for (const pool of this.pools.values()) pool.review();
  }

  drain(): void {
    for (const pool of this.pools.values()) pool.drain();
    this.pools.clear();
  }

  /** New metadata may call for another transport socket. */
  private follow(endpoint: EndpointConfig): void {
    const { tls } = this.context.config;
    const same = tls && tlsOfEndpoint(tls, endpoint) === tlsOfEndpoint(tls, this.endpoint);
    if (!same || endpoint.hostname !== this.endpoint.hostname) this.drain();
    this.endpoint = endpoint;
  }

  /** Clients choose the names, so pools with no connection must not pile up. */
  private sweep(): void {
    for (const [key, pool] of this.pools) if (!this.context.openPools.has(pool)) this.pools.delete(key);
    this.sweepAt = Math.max(FEWEST_TO_SWEEP, 2 * this.pools.size);
  }
}

function namesOf(authority: string, { sni, san }: RequestNames): PeerNames {
  const host = authority.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1");
  return { sni: sni && host !== "" && isIP(host) === 0 ? host : undefined, san: san ? host : undefined };
}
