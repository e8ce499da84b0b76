import type { Address } from "../http/address.ts";
import type { Clock } from "../http/clock.ts";
import type { Filter } from "../sdk/define-filter.ts";
import { type LogLevel, messageOf } from "../telemetry/logger.ts";
import { ClientEngine } from "./client-engine.ts";
import { type ClientBootstrap, translateBootstrap } from "./grpc-bootstrap.ts";
import { backgroundClock, KeepAlive } from "./keep-alive.ts";
import { type Target, Targets } from "./target.ts";

export type { Target };

export interface MeshOptions {
  /**
   * A path, JSON or YAML text, or an object, in gRPC's format or Envoy's. By default, `GRPC_XDS_BOOTSTRAP` and then
   * `GRPC_XDS_BOOTSTRAP_CONFIG`.
   */
  readonly bootstrap?: string | object;
  /** From `defineFilter`. */
  readonly filters?: readonly Filter[];
  /** Serves the admin port and its RPCs. The host is 127.0.0.1 by default. */
  readonly admin?: Readonly<{ host?: string; port: number }>;
  /** "warn" by default. */
  readonly logLevel?: LogLevel;
  /** How long a resource may take to arrive before it counts as missing. 15,000 by default. */
  readonly resourceTimeoutMs?: number;
}

export interface Door {
  /** As it reads in "cannot run in ...". */
  readonly name: string;
  /** By a filter's canonical name, why it cannot work through this door. */
  readonly refusedFilters?: ReadonlyMap<string, string>;
}

/** The engine behind an in-process door. It starts on first use, or at once if it is to serve the admin port. */
export class MeshClient {
  private readonly keepAlive = new KeepAlive();
  private readonly targets: Targets;
  private translated: ClientBootstrap | undefined = undefined;
  private engine: Promise<ClientEngine> | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  constructor(
    private readonly options: MeshOptions,
    private readonly door: Door,
    private readonly clock: Clock = backgroundClock,
  ) {
    const { resourceTimeoutMs: timeoutMs } = options;
    if (timeoutMs !== undefined && !(timeoutMs > 0)) throw new RangeError("resourceTimeoutMs must be above 0");
    this.targets = new Targets(clock, this.keepAlive);
    if (options.admin !== undefined) void this.start();
  }

  /** Throws if the bootstrap cannot be read. */
  get bootstrap(): ClientBootstrap {
    this.translated ??= translateBootstrap(this.options.bootstrap);
    return this.translated;
  }

  /** The API listener of exactly this name. `bootstrap.listenerNameFor` gives the name for a URI. */
  target(name: string): Target {
    void this.start();
    return this.targets.open(name);
  }

  /** Rejects if the client cannot start. */
  async adminAddress(): Promise<Address | undefined> {
    return (await this.start())?.adminAddress;
  }

  /** Cuts the calls in flight, and fails those that wait. */
  close(): Promise<void> {
    this.closing ??= this.stop();
    return this.closing;
  }

  private start(): Promise<ClientEngine> | undefined {
    if (this.engine !== undefined || this.closing !== undefined) return this.engine;
    this.keepAlive.hold();
    this.engine = this.startEngine();
    this.engine
      .then((engine) => this.targets.start(engine))
      .catch((error: unknown) => this.targets.fail(error instanceof Error ? error : new Error(messageOf(error))))
      .finally(() => this.keepAlive.release());
    return this.engine;
  }

  private async startEngine(): Promise<ClientEngine> {
    const { options, door, clock, keepAlive } = this;
    const onChange = (name?: string): void => this.targets.review(name);
    return ClientEngine.start({ options, door, translated: this.bootstrap, clock, keepAlive, onChange });
  }

  private async stop(): Promise<void> {
    this.targets.fail(new Error("the xDS client is closed"));
    this.keepAlive.hold();
    try {
      await (await this.engine?.catch(() => undefined))?.close();
    } finally {
      this.keepAlive.close();
    }
  }
}
