import { setMaxListeners } from "node:events";
import type { FilterScope } from "../../registry/filter.ts";
import { messageOf } from "../../telemetry/logger.ts";
import { Backoff } from "../../xds/backoff.ts";
import { type KeySet, parseKeySet } from "./key-set.ts";
import type { RemoteSource } from "./remote-source.ts";

const LARGEST_KEY_SET_BYTES = 1024 * 1024;
/** Requests share a fetch, so one that never ended would lock them all out. */
const LONGEST_FETCH_MS = 60_000;
const REFETCH_LEAD_MS = 5_000;
const SHORTEST_REFETCH_MS = 100;

/** One provider's fetched keys. Requests that need them at the same time share one fetch. */
export class RemoteKeys {
  private keys: KeySet | undefined = undefined;
  private expiresAt = 0;
  private fetching: Promise<KeySet | undefined> | undefined = undefined;
  private lastProblem: string | undefined = undefined;

  constructor(
    private readonly providerName: string,
    private readonly source: RemoteSource,
    private readonly scope: FilterScope,
  ) {
    // Every provider of a config listens to this one signal.
    setMaxListeners(0, scope.signal);
    if (source.refetchAfterFailureMs !== undefined) void this.keepFresh(source.refetchAfterFailureMs);
  }

  /** Undefined if they cannot be had. Expired keys are never used. */
  async get(): Promise<KeySet | undefined> {
    if (this.scope.clock.monotonic() < this.expiresAt) return this.keys;
    return this.refresh();
  }

  private async keepFresh(afterFailureMs: number): Promise<void> {
    const { cacheMs } = this.source;
    const afterSuccessMs = cacheMs > REFETCH_LEAD_MS ? cacheMs - REFETCH_LEAD_MS : cacheMs;
    while (!this.scope.signal.aborted) {
      const keys = await this.refresh();
      await this.pause(Math.max(keys === undefined ? afterFailureMs : afterSuccessMs, SHORTEST_REFETCH_MS));
    }
  }

  private refresh(): Promise<KeySet | undefined> {
    this.fetching ??= this.fetch()
      .then(
        (keys) => this.keep(keys),
        (error: unknown) => this.report(messageOf(error)),
      )
      .finally(() => {
        this.fetching = undefined;
      });
    return this.fetching;
  }

  private keep(keys: KeySet): KeySet {
    this.keys = keys;
    this.expiresAt = this.scope.clock.monotonic() + this.source.cacheMs;
    this.lastProblem = undefined;
    return keys;
  }

  private report(problem: string): undefined {
    if (problem === this.lastProblem || this.scope.signal.aborted) return;
    this.lastProblem = problem;
    this.scope.log.warn(`the keys of the JWT provider "${this.providerName}" could not be fetched: ${problem}`);
  }

  private async fetch(): Promise<KeySet> {
    const { scope, source } = this;
    const { cluster, authority, path } = source;
    const deadline = scope.clock.monotonic() + (source.timeoutMs || LONGEST_FETCH_MS);
    const remainingMs = (): number => deadline - scope.clock.monotonic();
    // As in Envoy, so that a server that hangs leaves time for a retry.
    const tryMs = source.retries > 0 ? source.backOff.maxMs : Number.POSITIVE_INFINITY;
    const backoff = new Backoff(source.backOff.baseMs, source.backOff.maxMs, scope.random);
    for (let retries = source.retries; ; retries--) {
      const response = await scope
        .call({
          cluster,
          method: "GET",
          authority,
          path,
          headers: [["user-agent", "Go-browser"]],
          timeoutMs: Math.max(1, Math.min(remainingMs(), tryMs)),
          maxResponseBytes: LARGEST_KEY_SET_BYTES,
        })
        .catch(messageOf);
      const answered = typeof response !== "string";
      if (answered && response.status === 200) {
        const keys = parseKeySet(response.body);
        if (keys === undefined) throw new Error("the response is not a JWKS with a usable key");
        return keys;
      }
      const delayMs = backoff.nextMs();
      if ((answered && response.status < 500) || retries === 0 || delayMs >= remainingMs() || scope.signal.aborted) {
        throw new Error(answered ? `status ${response.status}` : response);
      }
      await this.pause(delayMs);
    }
  }

  /** Ends early at disposal. */
  private pause(ms: number): Promise<void> {
    const { clock, signal } = this.scope;
    if (signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const end = (): void => {
        timer.cancel();
        signal.removeEventListener("abort", end);
        resolve();
      };
      const timer = clock.after(ms, end);
      signal.addEventListener("abort", end);
    });
  }
}
