import type { CallerTls } from "../http/grpc-caller.ts";
import type { ConnectionPool } from "./connection-pool.ts";
import type { Http2Connection } from "./http2-connection.ts";

type Pool = ConnectionPool<Http2Connection>;

/** The pools of one host for the gRPC channels that bring their own TLS. */
export class CallerPools {
  private readonly entries = new Map<CallerTls, Readonly<{ pool: Pool; drain(): void }>>();

  constructor(private readonly create: (tls: CallerTls) => Pool) {}

  poolFor(tls: CallerTls): Pool {
    const known = this.entries.get(tls);
    if (known !== undefined) return known.pool;
    const pool = this.create(tls);
    const entry = {
      pool,
      drain: (): void => {
        this.entries.delete(tls);
        tls.pools?.delete(entry);
        pool.drain();
      },
    };
    this.entries.set(tls, entry);
    if (tls.pools === undefined) entry.drain();
    else tls.pools.add(entry);
    return pool;
  }

  all(): Pool[] {
    return [...this.entries.values()].map(({ pool }) => pool);
  }

  drain(): void {
    for (const entry of this.entries.values()) entry.drain();
  }
}
