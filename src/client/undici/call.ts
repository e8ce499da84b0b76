import { type Dispatcher, errors } from "undici";
import type { Clock, Timer } from "../../http/clock.ts";
import { LOCAL_RESET, type Requester, type Reset, type Responder } from "../../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import type { HttpService } from "../../runtime/front-door.ts";
import { asksForTunnel } from "../../upstream/http1-request-writer.ts";
import { type CallControl, type Caller, callerOf } from "./caller.ts";
import { type Chunks, decodeBody, isNodeStream } from "./request-body.ts";
import { decodeHead, type Origin } from "./request-head.ts";
import { TunnelSocket } from "./tunnel-socket.ts";
import { Upload } from "./upload.ts";

/** Where a call goes. */
export interface Destination {
  readonly origin: Origin;
  /** Leads to the call's `open`, `divert` or `abort`. */
  admit(call: Call): void;
  withdraw(call: Call): void;
  /** What the calls that wait are waiting for. */
  readonly awaited: string;
}

export interface CallOwner {
  readonly clock: Clock;
  onCallEnded(call: Call): void;
}

/** One dispatched request, from its wait for config to the end of its response or tunnel. */
export class Call implements Requester, CallControl {
  /** Its place in `ActiveCalls`, or -1. */
  slot = -1;
  private readonly caller: Caller;
  private destination: Destination | undefined = undefined;
  private request: { head: RequestHead; body: Buffer | Chunks | undefined } | undefined = undefined;
  private responder: Responder | undefined = undefined;
  private upload: Upload | undefined = undefined;
  private socket: TunnelSocket | undefined = undefined;
  private timer: Timer | undefined = undefined;
  private tunnels = false;
  private answered = false;
  private responsePaused = false;
  private done = false;

  constructor(
    private readonly options: Dispatcher.DispatchOptions,
    private readonly handler: Dispatcher.DispatchHandler,
    private readonly owner: CallOwner,
  ) {
    this.caller = callerOf(handler, this);
  }

  get unstarted(): boolean {
    return !this.done && this.responder === undefined;
  }

  /** Throws if the request is not valid. */
  start(destination: Destination): void {
    const { body, headersTimeout, bodyTimeout } = this.options;
    if (!isTimeout(headersTimeout)) throw new errors.InvalidArgumentError("invalid headersTimeout");
    if (!isTimeout(bodyTimeout)) throw new errors.InvalidArgumentError("invalid bodyTimeout");
    const head = decodeHead(this.options, destination.origin);
    this.request = { head, body: decodeBody(body, head.headers) };
    this.tunnels = asksForTunnel(head);
    if (this.tunnels && this.request.body) throw new errors.InvalidArgumentError("an upgrade cannot have a body");
    if (isNodeStream(body)) body.on("error", (error) => this.abort(error));
    this.caller.onStart();
    if (this.done) return;
    this.destination = destination;
    this.restartTimer();
    destination.admit(this);
  }

  open(service: HttpService, connection: ConnectionInfo): void {
    if (this.request === undefined) return;
    const { head, body } = this.request;
    const responder = service.open(this, "HTTP/1.1", connection);
    this.responder = responder;
    if (body === undefined) responder.onHead(head, !this.tunnels);
    else if (Buffer.isBuffer(body)) {
      responder.onHead(head, false);
      responder.onData(body, true);
    } else {
      const upload = new Upload(body, Number(head.headers.first("content-length")));
      this.upload = upload;
      responder.onHead(head, false);
      upload
        .run((chunk, end) => {
          if (!this.answered) this.restartTimer();
          responder.onData(chunk, end);
        })
        .catch((error) => this.abort(error));
    }
  }

  /** Hands the request, whose body is still unread, to another dispatcher. */
  divert(dispatcher: Dispatcher): void {
    try {
      dispatcher.dispatch(this.options, this.handler);
      this.leave();
    } catch (error) {
      this.abort(error as Error);
    }
  }

  abort(reason?: Error): void {
    if (this.done) return;
    this.finish();
    this.responder?.reset(LOCAL_RESET);
    const error = reason ?? new errors.RequestAbortedError();
    try {
      if (this.socket) this.socket.destroy(error);
      else this.caller.onError(error);
    } catch {
      // A handler that cannot take an error has no other way to be told, and the engine must not be thrown at.
    }
  }

  pauseResponse(): void {
    if (this.responsePaused || this.done) return;
    this.responsePaused = true;
    if (this.answered) this.restartTimer();
    this.responder?.pause();
  }

  resumeResponse(): void {
    if (!this.responsePaused || this.done) return;
    this.responsePaused = false;
    if (this.answered) this.restartTimer();
    this.responder?.resume();
  }

  onInformational(head: ResponseHead): void {
    // undici's handlers take a 100 for a fault.
    if (this.done || this.tunnels || head.status === 100) return;
    try {
      this.caller.onHead(head);
    } catch (error) {
      this.abort(error as Error);
    }
  }

  onHead(head: ResponseHead, end: boolean): void {
    if (this.done) return;
    this.answered = true;
    try {
      // As in undici, any answer to a CONNECT comes with a socket.
      if (this.responder && this.tunnels && (head.status === 101 || this.options.method === "CONNECT")) {
        this.socket = new TunnelSocket(this.responder, this);
        this.caller.onUpgrade(head, this.socket);
      } else if (head.status === 101) throw new errors.SocketError("bad upgrade");
      else this.caller.onHead(head);
    } catch (error) {
      this.abort(error as Error);
    }
    if (end) this.complete(undefined);
    else this.restartTimer();
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.done) return;
    try {
      if (chunk.length > 0) this.deliver(chunk, end);
    } catch (error) {
      this.abort(error as Error);
    }
    if (end) this.complete(undefined);
    else this.restartTimer();
  }

  onTrailers(trailers: HeaderMap): void {
    this.complete(trailers);
  }

  pause(): void {
    this.upload?.pause();
    this.socket?.holdWrites();
  }

  resume(): void {
    this.upload?.resume();
    this.socket?.releaseWrites();
  }

  reset({ cause }: Reset): void {
    this.abort(new errors.SocketError(`the response was cut short: ${cause}`));
  }

  private deliver(chunk: Buffer, end: boolean): void {
    // The call owns a chunk and never recycles it. But a local reply, which is one last chunk, may belong to the config.
    const bytes = end ? Buffer.from(chunk) : chunk;
    if (this.socket === undefined) this.caller.onData(bytes);
    else if (!this.socket.push(bytes)) this.pauseResponse();
  }

  private complete(trailers: HeaderMap | undefined): void {
    if (this.done) return;
    this.finish();
    try {
      if (this.socket === undefined) this.caller.onEnd(trailers);
      else {
        this.socket.push(null);
        this.socket.releaseWrites();
      }
    } catch (error) {
      this.done = false;
      this.abort(error as Error);
    }
  }

  private finish(): void {
    this.leave();
    this.upload?.stop();
    const body = this.options?.body;
    if (isNodeStream(body) && !body.readableEnded) {
      // Destroying a server's request would take its connection, and with it the chance to answer.
      if ("socket" in body && "httpVersion" in body) body.socket = null;
      body.on("error", () => {}).destroy();
    }
  }

  private leave(): void {
    this.done = true;
    this.timer?.cancel();
    if (this.responder === undefined) this.destination?.withdraw(this);
    this.owner.onCallEnded(this);
  }

  private restartTimer(): void {
    const ms = this.answered ? this.options.bodyTimeout : this.options.headersTimeout;
    const runs = !this.done && this.socket === undefined && !(this.answered && this.responsePaused);
    this.timer?.cancel();
    this.timer = ms && runs ? this.owner.clock.after(ms, () => this.abort(this.timeoutError())) : undefined;
  }

  private timeoutError(): Error {
    if (this.answered) return new errors.BodyTimeoutError();
    if (this.responder !== undefined) return new errors.HeadersTimeoutError();
    return new errors.HeadersTimeoutError(`timed out waiting for ${this.destination?.awaited}`);
  }
}

function isTimeout(ms: number | null | undefined): boolean {
  return ms === undefined || ms === null || (Number.isFinite(ms) && ms >= 0);
}
