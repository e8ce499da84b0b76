import type { HeaderMap } from "../http/header-map.ts";

/** A request that a filter makes to a cluster. It is sent once, and passes no filters. */
export interface ClusterRequest {
  readonly cluster: string;
  /** GET by default, or POST when there is a body. */
  readonly method?: string | undefined;
  readonly path: string;
  /** The cluster's name by default. */
  readonly authority?: string | undefined;
  readonly headers?: Iterable<readonly [name: string, value: string]> | undefined;
  readonly body?: Uint8Array | string | undefined;
  /** Covers connecting and the whole response. 0 for none. */
  readonly timeoutMs: number;
  /** A longer body fails the call. 4 MiB by default. */
  readonly maxResponseBytes?: number | undefined;
}

export interface ClusterResponse {
  readonly status: number;
  readonly headers: HeaderMap;
  readonly body: Buffer;
  readonly trailers: HeaderMap | undefined;
}

export interface ClusterCaller {
  /** Resolves whatever the response's status. Rejects with a `ClusterCallError` when there is no whole response. */
  call(request: ClusterRequest): Promise<ClusterResponse>;
}

export type CallFailure = "no-cluster" | "warming" | "no-host" | "reset" | "timeout" | "too-large" | "cancelled";

export class ClusterCallError extends Error {
  override readonly name = "ClusterCallError";

  constructor(
    readonly cluster: string,
    readonly reason: CallFailure,
    problem: string,
  ) {
    super(`the call to cluster "${cluster}" failed: ${problem}`);
  }
}

export interface PendingCall {
  readonly response: Promise<ClusterResponse>;
  cancel(): void;
}

/** The calls of one request or config that are under way, which end with it. */
export class CallGroup {
  /** Each with its timeout. */
  private readonly pending = new Map<PendingCall, number>();
  private cancelled = false;

  constructor(private readonly onSettled?: () => void) {}

  get busy(): boolean {
    return this.pending.size > 0;
  }

  /** A call is under way that will end by itself. */
  get busyWithinLimit(): boolean {
    return [...this.pending.values()].some((timeoutMs) => timeoutMs > 0 && Number.isFinite(timeoutMs));
  }

  add(request: ClusterRequest, start: (request: ClusterRequest) => PendingCall): Promise<ClusterResponse> {
    const response = this.begin(request, start);
    // A call that nobody awaits must not end the process when it fails.
    response.catch(() => {});
    return response;
  }

  cancel(): void {
    this.cancelled = true;
    for (const call of this.pending.keys()) call.cancel();
  }

  private async begin(
    request: ClusterRequest,
    start: (request: ClusterRequest) => PendingCall,
  ): Promise<ClusterResponse> {
    if (this.cancelled) throw new ClusterCallError(request.cluster, "cancelled", "its caller has ended");
    const call = start(request);
    this.pending.set(call, request.timeoutMs);
    try {
      return await call.response;
    } finally {
      this.pending.delete(call);
      this.onSettled?.();
    }
  }
}
