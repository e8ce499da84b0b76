import { type StatusObject, status } from "@grpc/grpc-js";
import { formatAddress } from "../../http/address.ts";
import type { Clock, Timer } from "../../http/clock.ts";
import { LOCAL_RESET, type Requester, type Responder } from "../../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../../http/head.ts";
import { HeaderMap } from "../../http/header-map.ts";
import type { ConnectionInfo, ResponseFlag, StreamInfo } from "../../http/stream-info.ts";
import { formatGrpcTimeout, parseGrpcTimeout } from "../../router/grpc-timeout.ts";
import type { HttpService } from "../../runtime/front-door.ts";
import type { ActiveCall, ActiveCalls } from "../active-calls.ts";
import { CallInbox, type CallListener } from "./call-inbox.ts";
import { MessageReader } from "./message-reader.ts";
import { metadataOf, ownStatus, statusOf } from "./metadata.ts";

/** What the calls of one channel share. */
export interface CallChannel {
  readonly name: string;
  /** Absent while the listener is missing. */
  readonly service: HttpService | undefined;
  /** Why no call can start, and none should wait. */
  readonly closedBecause: string | undefined;
  /** Those of the whole registration, since a call may outlive its channel. */
  readonly calls: ActiveCalls;
  readonly connection: ConnectionInfo;
  readonly maxReceiveBytes: number;
  readonly clock: Clock;
}

const NO_BYTES = Buffer.alloc(0);
const FIRST_WAIT_MS = 25;
const LONGEST_WAIT_MS = 1000;
/** No cluster, no healthy host, no connection. */
const NOT_READY: readonly ResponseFlag[] = ["NC", "UH", "UF"];

/** One gRPC call, which is a subchannel's call to grpc-js and an exchange to the engine. */
export class EngineCall implements Requester, ActiveCall {
  slot = -1;
  private readonly inbox: CallInbox;
  private readonly reader: MessageReader;
  private exchange: (Responder & { readonly stream?: StreamInfo }) | undefined = undefined;
  /** Kept by a wait-for-ready call until it has a connection. The engine holds the writer back meanwhile. */
  private unsent: Buffer[] | undefined;
  private readonly deadline: number | undefined;
  private wait: Timer | undefined = undefined;
  private waitMs = FIRST_WAIT_MS;
  private waitingFor: string | undefined = undefined;
  private onWritten: (() => void) | undefined = undefined;
  private httpStatus = 200;
  private halfClosed = false;
  private paused = false;
  private over = false;

  constructor(
    private readonly channel: CallChannel,
    private readonly head: RequestHead,
    waitsForReady: boolean,
    listener: CallListener,
    private readonly callNumber: number,
  ) {
    this.inbox = new CallInbox(listener, {
      pause: (): void => this.exchange?.pause(),
      resume: (): void => this.exchange?.resume(),
    });
    this.reader = new MessageReader(channel.maxReceiveBytes);
    this.unsent = waitsForReady ? [] : undefined;
    const timeoutMs = waitsForReady ? parseGrpcTimeout(head.headers.first("grpc-timeout")) : 0;
    this.deadline = timeoutMs > 0 ? channel.clock.monotonic() + timeoutMs : undefined;
    channel.calls.add(this);
    this.open();
  }

  sendMessageWithContext(context: { callback?: () => void }, message: Buffer): void {
    if (this.exchange?.stream?.reachedUpstream) this.unsent = undefined;
    // Filters may edit what they are given.
    this.unsent?.push(Buffer.from(message));
    this.onWritten = context.callback;
    if (!this.over) this.exchange?.onData(message, false);
    if (this.over || !this.paused) this.acknowledgeWrite();
  }

  halfClose(): void {
    if (this.halfClosed || this.over) return;
    this.halfClosed = true;
    this.exchange?.onData(NO_BYTES, true);
  }

  startRead(): void {
    this.inbox.want();
  }

  cancelWithStatus(code: status, details: string): void {
    this.abandon(ownStatus(code, details));
    this.inbox.close();
  }

  abort(reason: Error): void {
    this.abandon(ownStatus(status.UNAVAILABLE, reason.message));
  }

  getPeer(): string {
    const host = this.exchange?.stream?.upstreamHost;
    return host === undefined ? this.channel.name : formatAddress(host);
  }

  getCallNumber(): number {
    return this.callNumber;
  }

  getDeadlineInfo(): string[] {
    const waits = this.waitingFor !== undefined && !this.exchange?.stream?.reachedUpstream;
    return [waits ? `waiting for ready: ${this.waitingFor}` : `remote_addr=${this.getPeer()}`];
  }

  /** The engine does not say which connection an attempt had. */
  getAuthContext(): object {
    return {};
  }

  onInformational(): void {}

  onHead(head: ResponseHead, end: boolean): void {
    if (this.over) return;
    this.httpStatus = head.status;
    if (end) this.onBareHead(statusOf(head.headers, head.status));
    else if (head.status !== 200) this.abandon(statusOf(head.headers, head.status));
    else this.inbox.begin(metadataOf(head.headers));
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.over) return;
    const complaint = this.reader.read(chunk, this.inbox.messages);
    if (complaint !== undefined) this.abandon(ownStatus(status.RESOURCE_EXHAUSTED, complaint));
    else if (end) this.onTrailers(new HeaderMap());
    else this.inbox.schedule();
  }

  onTrailers(trailers: HeaderMap): void {
    const result = statusOf(trailers, this.httpStatus);
    const cut = result.code === status.OK && this.reader.midMessage;
    this.end(cut ? ownStatus(status.INTERNAL, "The response ended in the middle of a message") : result);
  }

  reset(): void {
    const stream = this.exchange?.stream;
    const code = stream?.details === "max_duration_timeout" ? status.DEADLINE_EXCEEDED : status.UNAVAILABLE;
    this.end(ownStatus(code, `The response was cut short: ${stream?.details ?? "local reset"}`));
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    if (this.wait !== undefined) return;
    this.paused = false;
    this.acknowledgeWrite();
  }

  private open(): void {
    const { service, connection, closedBecause, clock, name } = this.channel;
    this.wait = undefined;
    if (closedBecause !== undefined) this.end(ownStatus(status.UNAVAILABLE, closedBecause));
    else if (service === undefined) this.onNotReady(ownStatus(status.UNAVAILABLE, `${name} has no listener`));
    if (service === undefined || this.over) return;
    const head = this.unsent === undefined ? this.head : this.head.clone();
    if (this.deadline !== undefined) {
      head.headers.set("grpc-timeout", formatGrpcTimeout(Math.max(1, this.deadline - clock.monotonic())));
    }
    const exchange = service.open(this, "HTTP/2", connection);
    this.exchange = exchange;
    this.paused = false;
    exchange.onHead(head, false);
    for (const message of this.unsent ?? []) exchange.onData(Buffer.from(message), false);
    if (this.halfClosed) exchange.onData(NO_BYTES, true);
    if (!this.paused) this.acknowledgeWrite();
  }

  /** The engine's own replies are written for a proxy's client, who is not told the cluster or the reason. */
  private onBareHead(result: StatusObject): void {
    const stream = this.exchange?.stream;
    if (stream === undefined || stream.details === "via_upstream") this.end(result);
    else if (stream.flags.has("NR") && result.details === "") {
      this.end({ ...result, code: status.UNAVAILABLE, details: `no route of ${this.channel.name} matches the call` });
    } else if (NOT_READY.some((flag) => stream.flags.has(flag))) {
      const reason = stream.flags.has("UF") || result.details === "" ? ` (${stream.details})` : "";
      const explained = { ...result, details: `cluster "${stream.clusterName}": ${result.details}${reason}` };
      if (stream.reachedUpstream) this.end(explained);
      else this.onNotReady(explained);
    } else this.end(result);
  }

  private onNotReady(result: StatusObject): void {
    if (this.unsent === undefined) {
      this.end(result);
      return;
    }
    this.exchange = undefined;
    this.paused = true;
    this.waitingFor = result.details;
    this.wait = this.channel.clock.after(this.waitMs, () => this.open());
    this.waitMs = Math.min(2 * this.waitMs, LONGEST_WAIT_MS);
  }

  private abandon(result: StatusObject): void {
    if (this.over) return;
    this.end(result);
    this.exchange?.reset(LOCAL_RESET);
  }

  private end(result: StatusObject): void {
    if (this.over) return;
    this.over = true;
    this.channel.calls.remove(this);
    this.unsent = undefined;
    this.wait?.cancel();
    this.acknowledgeWrite();
    this.inbox.end(result);
  }

  private acknowledgeWrite(): void {
    if (this.onWritten !== undefined) process.nextTick(this.onWritten);
    this.onWritten = undefined;
  }
}
