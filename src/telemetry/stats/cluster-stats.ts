import { Histogram, sampleCount } from "./histogram.ts";
import type { Value, Values } from "./scope.ts";

class StatusCounts {
  private ok = 0;
  private others: Map<number, number> | undefined = undefined;

  count(status: number): void {
    if (status === 200) this.ok++;
    else {
      this.others ??= new Map();
      this.others.set(status, (this.others.get(status) ?? 0) + 1);
    }
  }

  addTo(values: Record<string, Value>, prefix: string): void {
    for (const [status, count] of [[200, this.ok] as const, ...(this.others ?? [])]) {
      if (count === 0) continue;
      for (const ending of status < 600 ? [status, `${Math.floor(status / 100)}xx`, "completed"] : ["completed"]) {
        const name = `${prefix}upstream_rq_${ending}`;
        values[name] = Number(values[name] ?? 0) + count;
      }
    }
  }
}

/** What a cluster has done. It is made at the cluster's first use. */
export class ClusterStats {
  readonly counts = {
    upstream_cx_total: 0,
    upstream_cx_active: 0,
    upstream_cx_destroy: 0,
    upstream_cx_http1_total: 0,
    upstream_cx_http2_total: 0,
    upstream_cx_connect_fail: 0,
    upstream_cx_connect_timeout: 0,
    upstream_cx_none_healthy: 0,
    upstream_cx_overflow: 0,
    upstream_cx_pool_overflow: 0,
    upstream_rq_total: 0,
    upstream_rq_active: 0,
    upstream_rq_active_overflow: 0,
    upstream_rq_completed: 0,
    upstream_rq_pending_total: 0,
    upstream_rq_pending_active: 0,
    upstream_rq_pending_overflow: 0,
    upstream_rq_pending_failure_eject: 0,
    upstream_rq_timeout: 0,
    upstream_rq_per_try_timeout: 0,
    upstream_rq_per_try_idle_timeout: 0,
    upstream_rq_retry: 0,
    upstream_rq_retry_success: 0,
    upstream_rq_retry_overflow: 0,
    upstream_rq_retry_limit_exceeded: 0,
  };
  readonly checks = { success: 0, failure: 0 };
  readonly ejections = { enforced: 0, overflow: 0 };
  /** The responses that the client was given, by whether it is inside the trusted network. */
  readonly internal = new StatusCounts();
  readonly external = new StatusCounts();
  /** The responses that led to a retry. */
  readonly retried = new StatusCounts();
  readonly requestTime = new Histogram();
  readonly connectTime = new Histogram();
  readonly connectionLength = new Histogram();

  read(): Values {
    const values: Record<string, Value> = {
      ...this.counts,
      upstream_cx_connect_ms: this.connectTime.read(),
      upstream_cx_length_ms: this.connectionLength.read(),
    };
    for (const origin of ["internal", "external"] as const) {
      this[origin].addTo(values, "");
      this[origin].addTo(values, `${origin}.`);
    }
    this.retried.addTo(values, "retry.");
    const times = this.requestTime.read();
    if (sampleCount(times) > 0) values.upstream_rq_time = times;
    return values;
  }
}
