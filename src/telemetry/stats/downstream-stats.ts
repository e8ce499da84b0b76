import type { StreamInfo } from "../../http/stream-info.ts";
import { FilterStats } from "./filter-stats.ts";
import { Histogram } from "./histogram.ts";
import type { Values } from "./scope.ts";

export class ConnectionStats {
  private opened = 0;
  private closed = 0;
  private readonly length = new Histogram();

  onOpen(): void {
    this.opened++;
  }

  onClose(ageMs: number): void {
    this.closed++;
    this.length.record(ageMs);
  }

  read(): Values {
    return {
      downstream_cx_total: this.opened,
      downstream_cx_active: this.opened - this.closed,
      downstream_cx_destroy: this.closed,
      downstream_cx_length_ms: this.length.read(),
    };
  }
}

export class ListenerStats {
  readonly connections = new ConnectionStats();
  readonly counts = {
    downstream_cx_overflow: 0,
    downstream_global_cx_overflow: 0,
    downstream_cx_overload_reject: 0,
    no_filter_chain_match: 0,
  };

  read(): Values {
    return { ...this.connections.read(), ...this.counts };
  }
}

export class ResponseClasses {
  private readonly counts = [0, 0, 0, 0, 0, 0];
  private completed = 0;

  count(status: number): void {
    this.completed++;
    if (status < 600) (this.counts[(status / 100) | 0] as number)++;
  }

  read(): Values {
    const classes = this.counts.slice(1).map((count, index) => [`downstream_rq_${index + 1}xx`, count]);
    return { ...Object.fromEntries(classes), downstream_rq_completed: this.completed };
  }
}

export class HttpStats {
  readonly connections = new ConnectionStats();
  readonly filters = new FilterStats();
  readonly responses = new ResponseClasses();
  readonly counts = {
    downstream_rq_total: 0,
    downstream_rq_active: 0,
    downstream_rq_overload_close: 0,
    downstream_rq_http1_total: 0,
    downstream_rq_http2_total: 0,
    downstream_rq_rx_reset: 0,
    downstream_rq_tx_reset: 0,
    downstream_rq_idle_timeout: 0,
    downstream_rq_timeout: 0,
    downstream_rq_max_duration_reached: 0,
    no_route: 0,
    no_cluster: 0,
    rq_total: 0,
    rq_direct_response: 0,
  };
  private readonly time = new Histogram();

  onRequest({ protocol }: StreamInfo): void {
    const { counts } = this;
    counts.downstream_rq_total++;
    counts.downstream_rq_active++;
    if (protocol === "HTTP/2") counts.downstream_rq_http2_total++;
    else counts.downstream_rq_http1_total++;
  }

  onRequestOver(stream: StreamInfo): void {
    this.counts.downstream_rq_active--;
    this.time.record(stream.elapsedMs());
  }

  /** `details` says why the proxy answers a request itself. */
  onLocalReply(details: string | undefined): void {
    const { counts } = this;
    if (details === "route_not_found") counts.no_route++;
    else if (details === "cluster_not_found") counts.no_cluster++;
    else if (details === "overload") counts.downstream_rq_overload_close++;
    else if (details === "stream_idle_timeout") counts.downstream_rq_idle_timeout++;
    else if (details === "request_overall_timeout") counts.downstream_rq_timeout++;
    else if (details === "max_duration_timeout") counts.downstream_rq_max_duration_reached++;
  }

  read(): Values {
    return {
      ...this.connections.read(),
      ...this.responses.read(),
      ...this.filters.read(),
      ...this.counts,
      downstream_rq_time: this.time.read(),
    };
  }
}

/** Where one connection manager of one listener counts. */
export interface ManagerStats {
  readonly http: HttpStats;
  /** Absent for an API listener. */
  readonly ofListener: ResponseClasses | undefined;
}

export class TcpStats {
  readonly counts = {
    downstream_cx_total: 0,
    downstream_cx_no_route: 0,
    downstream_cx_rx_bytes_total: 0,
    downstream_cx_tx_bytes_total: 0,
    idle_timeout: 0,
  };

  read(): Values {
    return { ...this.counts };
  }
}
