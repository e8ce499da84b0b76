import type { FieldPath } from "../schema/field-path.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { CallGroup, ClusterCallError, type ClusterRequest, type PendingCall } from "./cluster-call.ts";
import type { FilterDefinition, FilterScope } from "./filter.ts";

type StartCall = (request: ClusterRequest) => PendingCall;

/** What `setup` made of one config. */
export interface Built {
  state: unknown;
  readonly calls: CallGroup;
}

const LONGEST_SHUTDOWN_MS = 5_000;

/** Runs each `setup` of one runtime, and the `dispose` that matches it. */
export class FilterStates {
  /** Setups of the bootstrap that wait for a call, which cannot be made until the bootstrap has been read. */
  readonly unfinished: Promise<void>[] = [];
  private readonly living = new Set<() => void>();
  private readonly disposals = new Set<Promise<void>>();
  private readonly earlyCalls = new Set<(start: StartCall) => void>();
  private start: StartCall | undefined = undefined;
  private readingBootstrap = false;

  constructor(private readonly services: Services) {}

  /** The resource is not accepted before its state is built, so no request sees the config without it. */
  build(definition: FilterDefinition, config: unknown, at: FieldPath): Readonly<Built> {
    const built: Built = { state: undefined, calls: new CallGroup() };
    const ending = new AbortController();
    let goOnReading = (): void => {};
    const called = new Promise<void>((resolve) => {
      goOnReading = resolve;
    });
    const scope: FilterScope = {
      ...this.services,
      signal: ending.signal,
      call: (request) => {
        if (this.readingBootstrap) goOnReading();
        return built.calls.add(request, this.start ?? this.startLater);
      },
    };
    let ready = false;
    const end = (): void => {
      if (!this.living.delete(end)) return;
      ending.abort();
      built.calls.cancel();
      if (ready) this.dispose(definition, built.state);
    };
    const setUp = async (): Promise<void> => {
      try {
        built.state = await definition.setup?.(config, scope);
      } catch (error) {
        throw at.error(`${definition.name} could not be built: ${messageOf(error)}`);
      }
      ready = true;
      if (ending.signal.aborted) this.dispose(definition, built.state);
    };
    this.living.add(end);
    at.lifetime.onEnd(end);
    const done = setUp();
    at.waitFor(Promise.race([done, called.then(() => void this.unfinished.push(done))]));
    return built;
  }

  async whileReadingBootstrap<Result>(read: () => Promise<Result>): Promise<Result> {
    this.readingBootstrap = true;
    try {
      return await read();
    } catch (error) {
      await this.close();
      throw error;
    } finally {
      this.readingBootstrap = false;
    }
  }

  /** There are clusters to call from here on. */
  connect(start: StartCall): void {
    this.start = start;
    for (const send of this.earlyCalls) send(start);
    this.earlyCalls.clear();
  }

  /** Disposes of every state that is left, and waits a bounded time for that. */
  async close(): Promise<void> {
    for (const end of this.living) end();
    if (this.disposals.size === 0) return;
    await new Promise<void>((resolve) => {
      const limit = this.services.clock.after(LONGEST_SHUTDOWN_MS, resolve);
      void Promise.all(this.disposals).then(() => {
        limit.cancel();
        resolve();
      });
    });
  }

  private dispose(definition: FilterDefinition, state: unknown): void {
    // In a later turn, so that a filter's code never runs in the middle of an update or a response.
    const disposal: Promise<void> = Promise.resolve()
      .then(() => definition.dispose?.(state))
      .catch((error) => this.services.log.error(`filter ${definition.name} failed in dispose: ${messageOf(error)}`))
      .finally(() => this.disposals.delete(disposal));
    this.disposals.add(disposal);
  }

  private readonly startLater = (request: ClusterRequest): PendingCall => {
    let cancel = (): void => {};
    const connected = new Promise<StartCall>((resolve, reject) => {
      this.earlyCalls.add(resolve);
      cancel = (): void => reject(new ClusterCallError(request.cluster, "cancelled", "its caller has ended"));
    });
    const response = connected.then((start) => {
      const call = start(request);
      cancel = (): void => call.cancel();
      return call.response;
    });
    return { response, cancel: () => cancel() };
  };
}
