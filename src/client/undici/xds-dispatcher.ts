import { Agent, Dispatcher, errors } from "undici";
import type { Address } from "../../http/address.ts";
import { systemClock } from "../../http/clock.ts";
import { ActiveCalls } from "../active-calls.ts";
import { MeshClient, type MeshOptions } from "../mesh-client.ts";
import { Call, type CallOwner } from "./call.ts";
import { MeshOrigin, type OriginSettings } from "./mesh-origin.ts";
import { parseOrigin } from "./request-head.ts";

export interface XdsDispatcherOptions extends MeshOptions {
  /** Takes the requests for names that have no listener: a plain `Agent` if true. By default they fail. */
  fallback?: boolean | Dispatcher;
  /** The longest that a request waits for its listener's config. The default is 30 seconds. */
  configTimeoutMs?: number;
}

/** Longer than it takes to conclude that a resource does not exist. */
const CONFIG_TIMEOUT_MS = 30_000;
/** A program may fetch from any number of names outside the mesh. */
const MOST_ORIGINS = 1_000;

export class XdsDispatcher extends Dispatcher {
  // No member is #private, because `compose` calls the methods on a Proxy.
  private readonly client: MeshClient;
  private readonly settings: OriginSettings;
  private readonly owner: CallOwner;
  private readonly ownAgent: Agent | undefined;
  private readonly origins = new Map<string, MeshOrigin>();
  private readonly calls = new ActiveCalls();
  private closing: Promise<void> | undefined = undefined;
  private cut = false;
  /** undici's WebSocket reads its limits from the dispatcher. These are an `Agent`'s. */
  protected readonly webSocketOptions = { maxFragments: 131_072, maxPayloadSize: 128 * 1024 * 1024 };

  constructor({ fallback, configTimeoutMs = CONFIG_TIMEOUT_MS, ...options }: XdsDispatcherOptions = {}) {
    super();
    if (!(configTimeoutMs > 0)) throw new errors.InvalidArgumentError("configTimeoutMs must be above 0");
    const given = fallback === true || !fallback ? undefined : fallback;
    if (given && typeof given.dispatch !== "function") {
      throw new errors.InvalidArgumentError("fallback must be a boolean or a dispatcher");
    }
    this.client = new MeshClient(options, { name: "an undici dispatcher" });
    this.ownAgent = fallback === true ? new Agent() : undefined;
    this.settings = { clock: systemClock, configTimeoutMs, fallback: this.ownAgent ?? given };
    this.owner = { clock: systemClock, onCallEnded: (call) => this.calls.remove(call) };
  }

  get closed(): boolean {
    return this.closing !== undefined;
  }

  get destroyed(): boolean {
    return this.cut;
  }

  /** Where the admin port listens, if there is one. */
  adminAddress(): Promise<Address | undefined> {
    return this.client.adminAddress();
  }

  override dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): boolean {
    const call = new Call(options, handler, this.owner);
    try {
      if (this.cut) throw new errors.ClientDestroyedError();
      if (this.closed) throw new errors.ClientClosedError();
      this.calls.add(call);
      call.start(this.originOf(String(options.origin)));
      return true;
    } catch (error) {
      call.abort(error as Error);
      return false;
    }
  }

  /** Refuses new requests, waits for those in flight and for tunnels, then leaves the mesh. */
  override close(): Promise<void>;
  override close(callback: () => void): void;
  override close(callback?: () => void): Promise<void> | undefined {
    this.closing ??= this.shutDown();
    if (callback === undefined) return this.closing;
    this.closing.then(callback, callback);
    return undefined;
  }

  /** Fails every request in flight, then leaves the mesh. */
  override destroy(error?: Error | null): Promise<void>;
  override destroy(callback: () => void): void;
  override destroy(error: Error | null, callback: () => void): void;
  override destroy(first?: Error | null | (() => void), second?: () => void): Promise<void> | undefined {
    const callback = typeof first === "function" ? first : second;
    const error = (typeof first === "function" ? undefined : first) ?? new errors.ClientDestroyedError();
    this.cut = true;
    this.calls.abortAll(error);
    void this.ownAgent?.destroy(error);
    if (callback === undefined) return this.close();
    this.close(callback);
    return undefined;
  }

  private async shutDown(): Promise<void> {
    await this.calls.emptied();
    await Promise.all([this.client.close(), this.cut ? undefined : this.ownAgent?.close()]);
    this.cut = true;
  }

  private originOf(url: string): MeshOrigin {
    const known = this.origins.get(url);
    if (known !== undefined) return known;
    const origin = parseOrigin(url);
    const { bootstrap } = this.client;
    const name = bootstrap.listenerNameFor(bootstrap.namesHavePorts ? origin.hostAndPort : origin.authority);
    const added = new MeshOrigin(origin, this.client.target(name), this.settings);
    if (this.origins.size >= MOST_ORIGINS) this.forgetOneOrigin();
    this.origins.set(url, added);
    return added;
  }

  /** The oldest that has no listener. */
  private forgetOneOrigin(): void {
    for (const [url, origin] of this.origins) {
      if (!origin.vacant) continue;
      this.origins.delete(url);
      origin.release();
      return;
    }
  }
}
