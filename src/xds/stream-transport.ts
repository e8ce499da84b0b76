import { setImmediate as nextTurn } from "node:timers/promises";
import type { MethodDefinition } from "@grpc/grpc-js";
import type { Timer } from "../http/clock.ts";
import type { Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { ServicePaths } from "./discovery-services.ts";
import type { Envelope } from "./envelope.ts";
import type { ManagementServer } from "./management-server.ts";
import { ReconnectingStream, type StreamOptions } from "./reconnecting-stream.ts";
import { describeRejection, Rejections } from "./rejections.ts";
import { kindOf } from "./resource-parser.ts";
import type { Subscription, Transport } from "./transport.ts";

/** Reading stops while this many responses of one type wait their turn. */
const MAX_QUEUED = 32;
const INVALID_ARGUMENT = 3;

type Node = Message<"envoy.config.core.v3.Node">;

export type StreamTransportOptions = StreamOptions &
  Readonly<{ server: ManagementServer; schema: Schema; node: Node; service: ServicePaths }>;

export interface TypeState<Conversation> {
  readonly subscription: Subscription;
  readonly rejections: Rejections;
  /** The first is being applied. */
  readonly queue: { response: Envelope; conversation: Conversation }[];
  /** What the current stream has been told about the type. It ends with the stream, as a nonce must. */
  conversation: Conversation | undefined;
  /** A NACK that is being kept back. */
  nack: Readonly<{ answer: Answer; timer: Timer }> | undefined;
  watchesChanged: boolean;
}

/** An ACK, or a NACK if there is an error. */
export interface Answer {
  readonly nonce: string | undefined;
  readonly error: Message<"google.rpc.Status"> | undefined;
}

/** What both variants of the protocol do on a stream: batch changes of subscription, and answer responses in order. */
export abstract class StreamTransport<Request extends { node?: Node }, Conversation> implements Transport {
  open = false;
  private readonly types = new Map<string, TypeState<Conversation>>();
  private stream: ReconnectingStream<Request, Envelope> | undefined;
  private nodeSent = false;
  private holds = 0;
  private scheduled: NodeJS.Immediate | undefined;
  private closed = false;

  constructor(protected readonly options: StreamTransportOptions) {}

  protected abstract method(): Omit<MethodDefinition<Request, Envelope>, "responseSerialize">;
  /** Whether a resource that a response leaves out is deleted. */
  protected abstract isComplete(subscription: Subscription): boolean;
  /** Tells the server what is watched and clears `watchesChanged`, unless that has to wait. */
  protected abstract subscribe(type: TypeState<Conversation>): void;
  protected abstract answer(type: TypeState<Conversation>, answer: Answer): void;

  resubscribe(subscription: Subscription): void {
    const { typeName } = subscription;
    const type = this.types.get(typeName) ?? {
      subscription,
      rejections: new Rejections(kindOf(typeName), this.options.services),
      queue: [],
      conversation: undefined,
      nack: undefined,
      watchesChanged: true,
    };
    this.types.set(typeName, type);
    type.watchesChanged = true;
    this.scheduleFlush();
  }

  hold(): () => void {
    this.holds++;
    return (): void => {
      this.holds--;
      this.scheduleFlush();
    };
  }

  close(): void {
    this.closed = true;
    clearImmediate(this.scheduled);
    this.stream?.close();
  }

  protected send(request: Request): void {
    const { node, server } = this.options;
    this.stream?.send(this.nodeSent && server.nodeOnFirstRequestOnly ? request : { ...request, node });
    this.nodeSent = true;
  }

  protected restart(): void {
    this.stream?.restart();
  }

  protected takeNack(type: TypeState<Conversation>): Answer | undefined {
    const { nack } = type;
    nack?.timer.cancel();
    type.nack = undefined;
    return nack?.answer;
  }

  private scheduleFlush(): void {
    if (this.closed) return;
    this.scheduled ??= setImmediate(() => {
      this.scheduled = undefined;
      if (this.holds === 0) this.flush();
    });
  }

  private flush(): void {
    for (const type of this.types.values()) if (type.watchesChanged) this.subscribe(type);
    // Pruning the last watch may have closed the transport.
    if (this.closed) return;
    this.stream ??= new ReconnectingStream({ ...this.method(), responseSerialize: neverSent }, this.options, {
      onOpen: () => this.onOpen(),
      onResponse: (response) => this.onResponse(response),
      onLost: () => this.onLost(),
    });
  }

  private onOpen(): void {
    this.open = true;
    this.nodeSent = false;
    for (const type of this.types.values()) type.watchesChanged = true;
    if (this.holds === 0) this.flush();
  }

  private onLost(): void {
    this.open = false;
    for (const type of this.types.values()) {
      this.takeNack(type);
      type.conversation = undefined;
    }
  }

  private onResponse(response: Envelope): void {
    const type = this.types.get(response.typeName);
    const conversation = type?.conversation;
    if (type === undefined || conversation === undefined) {
      // Any answer would subscribe to the type.
      const { log } = this.options.services;
      log.debug(`ignored a response of type ${JSON.stringify(response.typeName)}, which was not asked for`);
      return;
    }
    this.takeNack(type);
    type.queue.push({ response, conversation });
    this.throttle();
    if (type.queue.length === 1) void this.drain(type);
  }

  private throttle(): void {
    this.stream?.setPaused([...this.types.values()].some((type) => type.queue.length >= MAX_QUEUED));
  }

  private async drain(type: TypeState<Conversation>): Promise<void> {
    for (let next = type.queue[0]; next !== undefined; next = type.queue[0]) {
      const { response, conversation } = next;
      const rejection = await this.apply(type.subscription, response);
      // The answer should carry the watches that this response causes, however they are deferred within the turn.
      await nextTurn();
      if (this.closed) return;
      type.queue.shift();
      const delayMs = type.rejections.record(response.version, rejection);
      if (conversation === type.conversation) {
        const error = rejection === undefined ? undefined : { code: INVALID_ARGUMENT, message: rejection };
        this.answerAfter(delayMs, type, { nonce: response.nonce, error });
      }
      this.throttle();
    }
    this.scheduleFlush();
  }

  private answerAfter(delayMs: number, type: TypeState<Conversation>, answer: Answer): void {
    if (delayMs === 0) this.answer(type, answer);
    else if (type.queue.length === 0) {
      const timer = this.options.services.clock.after(delayMs, () => {
        type.nack = undefined;
        this.answer(type, answer);
      });
      type.nack = { answer, timer };
    }
  }

  private async apply(subscription: Subscription, response: Envelope): Promise<string | undefined> {
    const { version, resources, removed } = response;
    const ignoresDeletion = this.options.server.ignoresDeletion && subscription.listedInFull;
    const reasons = await subscription.apply({
      version,
      resources,
      removed,
      ignoresDeletion,
      complete: this.isComplete(subscription),
    });
    return reasons.length === 0 ? undefined : describeRejection(reasons);
  }
}

function neverSent(): never {
  throw new Error("a client sends no responses");
}
