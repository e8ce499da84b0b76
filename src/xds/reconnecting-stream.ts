import type { ClientDuplexStream, MethodDefinition, StatusObject } from "@grpc/grpc-js";
import type { Timer } from "../http/clock.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { Backoff } from "./backoff.ts";
import { openChannel, type ReachCluster } from "./grpc-channel.ts";
import type { ManagementServer } from "./management-server.ts";
import type { Watch } from "./watch.ts";

const CONNECT_TIMEOUT_MS = 20_000;
const WARMING_PATIENCE_MS = 2000;
const DEFAULT_BACK_OFF = Object.freeze({ baseMs: 500, maxMs: 30_000 });

export interface StreamOptions {
  readonly server: ManagementServer;
  readonly services: Services;
  readonly reachCluster: ReachCluster;
  /** Calls back once, and later, when the cluster has warmed and has hosts. */
  whenReachable?(name: string, callback: () => void): Watch;
  /** A name that a full response leaves out counts as absent, though it was never received. */
  readonly concludesAbsence?: boolean;
  /** Told why an attempt failed, and told of no failure once the stream connects or is closed. */
  onConnectivity?(stream: object, failure: string | undefined): void;
  /** A stream has ended with no response, or could not be opened. */
  onFailure?(): void;
}

interface StreamListener<Response> {
  onOpen(): void;
  onResponse(response: Response): void;
  onLost(): void;
}

/** Keeps one bidirectional gRPC call open to a management server. */
export class ReconnectingStream<Request, Response> {
  private readonly backoff: Backoff;
  private call: ClientDuplexStream<Request, Response> | undefined;
  private hangUp: (() => void) | undefined;
  /** Limits the connection attempt, or waits for the next. */
  private timer: Timer | undefined;
  private clusterWait: Watch | undefined;
  private attempts = 0;
  private lastFailure: string | undefined;
  private closed = false;

  constructor(
    private readonly method: MethodDefinition<Request, Response>,
    private readonly options: StreamOptions,
    private readonly listener: StreamListener<Response>,
  ) {
    const { baseMs, maxMs } = options.server.backOff ?? DEFAULT_BACK_OFF;
    this.backoff = new Backoff(baseMs, maxMs, options.services.random);
    options.services.stats.xdsStreams.wanted.add(this);
    this.connect();
  }

  send(request: Request): void {
    this.call?.write(request);
  }

  setPaused(paused: boolean): void {
    if (paused) this.call?.pause();
    else this.call?.resume();
  }

  restart(): void {
    this.disconnect();
    this.connect();
  }

  close(): void {
    this.closed = true;
    this.options.services.stats.xdsStreams.wanted.delete(this);
    this.options.onConnectivity?.(this, undefined);
    this.disconnect();
  }

  private connect(): void {
    this.open().catch((error: unknown) => this.retry(messageOf(error)));
  }

  private async open(): Promise<void> {
    const grpc = await import("@grpc/grpc-js");
    if (this.closed || this.waitsForCluster()) return;
    const { server, services, reachCluster } = this.options;
    const { target, client, metadata, close } = openChannel(
      grpc,
      server,
      reachCluster,
      this.attempts++,
      services.keepAlive !== undefined,
    );
    const { path, requestSerialize, responseDeserialize } = this.method;
    const call = client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize, metadata);
    this.call = call;
    this.hangUp = (): void => {
      call.cancel();
      close();
    };
    this.timer = services.clock.after(CONNECT_TIMEOUT_MS, () => {
      if (client.getChannel().getConnectivityState(false) === grpc.connectivityState.READY) return;
      this.retry(`${target}: no connection within ${CONNECT_TIMEOUT_MS / 1000}s`);
    });

    // A server that is back may have nothing new to say.
    // Not `waitForReady`, which wakes a closed channel, and that then reconnects for ever.
    const awaitReady = (): void => {
      if (this.call !== call) return;
      const state = client.getChannel().getConnectivityState(false);
      if (state !== grpc.connectivityState.READY) {
        client.getChannel().watchConnectivityState(state, Infinity, () => queueMicrotask(awaitReady));
        return;
      }
      services.stats.xdsStreams.connected.add(this);
      this.options.onConnectivity?.(this, undefined);
    };
    awaitReady();

    let answered = false;
    call.on("data", (response: Response) => {
      if (this.call !== call) return;
      if (!answered) services.log.info(`receiving config from the control plane at ${target}`);
      answered = true;
      this.lastFailure = undefined;
      this.backoff.reset();
      this.listener.onResponse(response);
    });
    // The status that follows says the same.
    call.on("error", () => {});
    call.on("status", ({ code, details }: StatusObject) => {
      if (this.call !== call) return;
      // Responses that came just before the status are still in the buffer.
      while (call.read() !== null);
      if (this.call === call) this.retry(`${target}: ${grpc.status[code]}: ${details}`, answered);
    });
    this.listener.onOpen();
  }

  /** A DNS cluster has no hosts at first. */
  private waitsForCluster(): boolean {
    const { server, services, reachCluster, whenReachable } = this.options;
    if (server.target.kind === "uri" || whenReachable === undefined) return false;
    const { name } = server.target;
    const access = reachCluster(name);
    if (access !== undefined && access.addresses.length > 0) return false;
    const warn = (): void =>
      services.log.warn(`cannot reach the control plane: cluster ${JSON.stringify(name)} has no endpoints`);
    if (access === undefined) this.timer = services.clock.after(WARMING_PATIENCE_MS, warn);
    else warn();
    this.clusterWait = whenReachable(name, () => {
      this.timer?.cancel();
      this.connect();
    });
    return true;
  }

  private retry(reason: string, answered = false): void {
    if (this.closed) return;
    this.disconnect();
    const { clock, log } = this.options.services;
    const delayMs = this.backoff.nextMs();
    // A stream that ends after a response is not a failure (gRFC A57).
    if (answered) log.info(`the stream to the control plane ended, reconnecting: ${reason}`);
    else if (reason === this.lastFailure) log.debug(`cannot reach the control plane, next try in ${delayMs}ms`);
    else log.warn(`cannot reach the control plane, retrying: ${reason}`);
    this.lastFailure = reason;
    if (!answered) this.options.onConnectivity?.(this, reason);
    this.timer = clock.after(delayMs, () => this.connect());
    if (!answered) this.options.onFailure?.();
  }

  private disconnect(): void {
    this.options.services.stats.xdsStreams.connected.delete(this);
    this.timer?.cancel();
    this.clusterWait?.cancel();
    this.call = undefined;
    this.hangUp?.();
    this.hangUp = undefined;
    this.listener.onLost();
  }
}
