import type { Address } from "./address.ts";
import type { Clock } from "./clock.ts";
import type { RequestHead, ResponseHead } from "./head.ts";
import type { HeaderMap } from "./header-map.ts";

/** An access logger or a tracer. No method may throw. */
export interface StreamObserver {
  /** Comes before the attempt's filters, and may still edit `attempt.request`. */
  onAttemptStart?(attempt: AttemptRecord): void;
  onAttemptEnd?(attempt: AttemptRecord): void;
  /** The request is over, for whatever reason, and so is every attempt. */
  onEnd?(): void;
}

export interface AttemptTarget {
  /** From 1. */
  readonly number: number;
  readonly cluster: string;
  readonly host: Address;
  /** The endpoint's name, which may be empty. */
  readonly hostname: string;
}

/** What became of one try at one host. Times are fractional milliseconds since the start of the request. */
export class AttemptRecord {
  readonly startMs: number;
  connectedMs: number | undefined = undefined;
  responseMs: number | undefined = undefined;
  endMs: number | undefined = undefined;
  /** Our end of the upstream connection. */
  localAddress: Address | undefined = undefined;
  response: ResponseHead | undefined = undefined;
  responseTrailers: HeaderMap | undefined = undefined;
  /** Of the bodies. */
  requestBytes = 0;
  responseBytes = 0;
  /** The upstream's own, whatever request filters make of the response. */
  status: number | undefined = undefined;
  /** A reset's cause, "timeout", or "cancelled" if it was given up with no answer. It may follow a status. */
  failure: string | undefined = undefined;
  /** What the transport said of a failure. */
  failureDetail: string | undefined = undefined;

  constructor(
    readonly target: AttemptTarget,
    /** Attempts without filters share one head. */
    readonly request: RequestHead | undefined,
    private readonly owner: StreamRecord,
  ) {
    this.startMs = owner.elapsedMs();
  }

  get durationMs(): number {
    return (this.endMs ?? this.owner.elapsedMs()) - this.startMs;
  }

  noteConnected(localAddress: Address | undefined): void {
    this.connectedMs = this.owner.elapsedMs();
    this.localAddress = localAddress;
  }

  /** A hedged attempt may answer after its timeout. */
  noteResponse(head: ResponseHead): void {
    this.responseMs = this.owner.elapsedMs();
    this.response = head;
    this.status = head.status;
    this.failure = undefined;
  }

  noteFailure(failure: string, detail?: string): void {
    if (this.endMs !== undefined) return;
    this.failure = failure;
    this.failureDetail = detail;
  }

  end(): void {
    if (this.endMs !== undefined) return;
    this.endMs = this.owner.elapsedMs();
    // A TCP proxy's attempt has succeeded once it is connected.
    const succeeded = (this.request === undefined ? this.connectedMs : this.status) !== undefined;
    if (!succeeded) this.failure ??= "cancelled";
    for (const observer of this.owner.observers) observer.onAttemptEnd?.(this);
  }
}

/** The timings and attempts of a request that is observed. Times are fractional milliseconds since its start. */
export class StreamRecord {
  readonly attempts: AttemptRecord[] = [];
  readonly observers: StreamObserver[] = [];
  requestEndMs: number | undefined = undefined;
  /** When the last of the response went to the client. */
  responseEndMs: number | undefined = undefined;
  endMs: number | undefined = undefined;
  private readonly origin: number;

  constructor(private readonly clock: Clock) {
    this.origin = clock.monotonic();
  }

  /** Stands still once the request is over. */
  elapsedMs(): number {
    return this.endMs ?? this.clock.monotonic() - this.origin;
  }

  /** A TCP proxy's attempts have no request. */
  startAttempt(target: AttemptTarget, request?: RequestHead): AttemptRecord {
    const attempt = new AttemptRecord(target, request, this);
    this.attempts.push(attempt);
    for (const observer of this.observers) observer.onAttemptStart?.(attempt);
    return attempt;
  }

  end(): void {
    if (this.endMs !== undefined) return;
    this.endMs = this.elapsedMs();
    for (const attempt of this.attempts) attempt.end();
    for (const observer of this.observers) observer.onEnd?.();
  }
}
