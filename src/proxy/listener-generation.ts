import type { Socket } from "node:net";
import { isDeepStrictEqual } from "node:util";
import type { Timer } from "../http/clock.ts";
import type { HttpService } from "../runtime/front-door.ts";
import type { Services } from "../telemetry/services.ts";
import type { DownstreamConnection, ServiceSource } from "./downstream-codec.ts";

/** How soon a draining listener's responses ask clients to leave: more and more often, or every time. */
export type DrainStrategy = "gradual" | "immediate";

export interface DrainOptions {
  readonly drainTimeMs: number;
  readonly drainStrategy: DrainStrategy;
}

export function withDrainDefaults(options: Partial<DrainOptions>): DrainOptions {
  return { drainTimeMs: options.drainTimeMs ?? 600_000, drainStrategy: options.drainStrategy ?? "gradual" };
}

/** The connections that a listener accepted under one set of socket settings. They drain together. */
export class ListenerGeneration implements ServiceSource {
  /** Resolves once it has drained and its last connection has closed. */
  readonly ended: Promise<void>;
  private readonly connections = new Map<Socket, DownstreamConnection>();
  private drainingSince: number | undefined = undefined;
  private cutTimer: Timer | undefined = undefined;
  private announceEnd: () => void = () => {};

  constructor(
    readonly name: string,
    public service: HttpService,
    private onUnused: (() => void) | undefined,
    private readonly options: DrainOptions,
    private readonly services: Services,
  ) {
    this.ended = new Promise((resolve) => {
      this.announceEnd = resolve;
    });
  }

  /** A connection's codec is set up once, so a change to how that is done cannot reach it. */
  canServe(service: HttpService): boolean {
    const fixedBy = ({ settings: { protocol } }: HttpService): unknown[] => [
      protocol.codec,
      protocol.http2,
      protocol.maxHeaderBytes,
    ];
    return isDeepStrictEqual(fixedBy(this.service), fixedBy(service));
  }

  /** The next request on each connection goes to the new service. */
  replaceService(service: HttpService, onUnused: (() => void) | undefined): void {
    const replaced = this.onUnused;
    this.service = service;
    this.onUnused = onUnused;
    replaced?.();
  }

  add(socket: Socket, connection: DownstreamConnection): void {
    this.connections.set(socket, connection);
    socket.once("close", () => {
      this.connections.delete(socket);
      this.endIfDrained();
    });
  }

  asksToLeave(): boolean {
    if (this.drainingSince === undefined) return false;
    const { clock, random } = this.services;
    const { drainStrategy, drainTimeMs } = this.options;
    return drainStrategy === "immediate" || random() * drainTimeMs < clock.monotonic() - this.drainingSince;
  }

  /** As in Envoy, an idle connection stays: closing it could cross with the client's next request. */
  drain(): void {
    if (this.drainingSince !== undefined) return;
    const { clock } = this.services;
    this.drainingSince = clock.monotonic();
    if (this.connections.size > 0) this.cutTimer = clock.after(this.options.drainTimeMs, () => this.cut());
    this.endIfDrained();
  }

  /** Closes each connection as soon as it has no request in flight. */
  finish(): void {
    this.drain();
    for (const connection of this.connections.values()) connection.drain();
  }

  cut(): void {
    this.drain();
    for (const socket of this.connections.keys()) socket.destroy();
  }

  private endIfDrained(): void {
    if (this.drainingSince === undefined || this.connections.size > 0) return;
    this.cutTimer?.cancel();
    this.onUnused?.();
    this.announceEnd();
  }
}
