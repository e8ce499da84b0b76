import type { ResponseHead } from "../../http/head.ts";
import type { Health } from "../../resources/endpoints.ts";
import type { CheckSession } from "./check-session.ts";
import type { OutlierRecord } from "./outlier-record.ts";

export const IMMEDIATE_FAIL = "x-envoy-immediate-health-check-fail";

/** By gRPC status code. A code beyond these counts as a 500. */
const HTTP_STATUSES: readonly number[] = [
  200, 499, 500, 400, 504, 404, 409, 403, 429, 400, 409, 400, 501, 500, 503, 500, 401,
];

/** What health checks and outlier detection know of one host. It is told how each use of the host went. */
export class HostMonitor {
  checks: CheckSession | undefined = undefined;
  outliers: OutlierRecord | undefined = undefined;
  discountsUnchecked = false;

  /** The host takes no traffic, but that says nothing about the health of its priority. */
  get excluded(): boolean {
    const { checks } = this;
    return checks?.failing === true && (checks.withdrawn || (checks.awaitsFirstCheck && this.discountsUnchecked));
  }

  /** `declared` is what discovery says of the host. */
  health(declared: Health): Health {
    if (declared === "DRAINING") return declared;
    if (this.checks?.failing || this.outliers?.ejected) return "UNHEALTHY";
    return this.checks?.degraded && (declared === "HEALTHY" || declared === "UNKNOWN") ? "DEGRADED" : declared;
  }

  /** `final` when no response is to follow, as for a TCP proxy. */
  onConnected(final: boolean): void {
    this.outliers?.onConnected(final);
  }

  onResponse({ status, headers }: ResponseHead, grpc: boolean): void {
    const code = grpc ? headers.first("grpc-status") : undefined;
    this.outliers?.onStatus(code === undefined ? status : (HTTP_STATUSES[Number(code)] ?? 500));
    if (this.checks !== undefined && headers.has(IMMEDIATE_FAIL)) this.checks.failNow();
  }

  /** A failed connection, a reset or a timeout. */
  onLocalFailure(): void {
    this.outliers?.onLocalFailure();
  }
}
