import { setImmediate as nextTurn } from "node:timers/promises";
import type { Timer } from "../http/clock.ts";
import { type Message, typeNameOf, typeUrlOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { messageOf } from "../telemetry/logger.ts";
import { adsMethod, type DiscoveryRequest, type DiscoveryResponse } from "./ads-method.ts";
import { ReconnectingStream, type StreamOptions } from "./reconnecting-stream.ts";
import { describeRejection, Rejections } from "./rejections.ts";
import { kindOf } from "./resource-parser.ts";
import type { Subscription, Transport } from "./transport.ts";

/** Reading stops while this many responses of one type wait their turn. */
const MAX_QUEUED = 32;
const INVALID_ARGUMENT = 3;

/** What the current stream has been told about a type. It ends with the stream, as a nonce must. */
interface Conversation {
  nonce: string | undefined;
  names: readonly string[];
  /** Once a request has named anything, an empty list means nothing instead of everything. */
  everNamed: boolean;
  /** A NACK that is being kept back. */
  nack: Readonly<{ message: string; timer: Timer }> | undefined;
}

interface TypeState {
  readonly subscription: Subscription;
  readonly rejections: Rejections;
  /** The first is being applied. */
  readonly queue: { response: DiscoveryResponse; conversation: Conversation }[];
  conversation: Conversation | undefined;
  watchesChanged: boolean;
}

interface AdsOptions extends StreamOptions {
  readonly schema: Schema;
  readonly node: Message<"envoy.config.core.v3.Node">;
}

/** The state-of-the-world protocol on one aggregated stream. */
export class AdsTransport implements Transport {
  private readonly types = new Map<string, TypeState>();
  private stream: ReconnectingStream<DiscoveryRequest, DiscoveryResponse> | undefined;
  private open = false;
  private nodeSent = false;
  private holds = 0;
  private scheduled: NodeJS.Immediate | undefined;
  private closed = false;

  constructor(private readonly options: AdsOptions) {}

  resubscribe(subscription: Subscription): void {
    const { typeName } = subscription;
    const type = this.types.get(typeName) ?? {
      subscription,
      rejections: new Rejections(kindOf(typeName), this.options.services),
      queue: [],
      conversation: undefined,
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

  private scheduleFlush(): void {
    if (this.closed) return;
    this.scheduled ??= setImmediate(() => {
      this.scheduled = undefined;
      if (this.holds === 0) this.flush();
    });
  }

  private flush(): void {
    this.stream ??= new ReconnectingStream(adsMethod(this.options.schema), this.options, {
      onOpen: () => this.onOpen(),
      onResponse: (response) => this.onResponse(response),
      onLost: () => this.onLost(),
    });
    for (const type of this.types.values()) {
      // While a response is unanswered the server ignores our nonce, so the answer carries the change.
      if (type.watchesChanged && type.queue.length === 0) this.request(type);
    }
  }

  private onOpen(): void {
    this.open = true;
    this.nodeSent = false;
    for (const type of this.types.values()) this.request(type);
  }

  private onLost(): void {
    this.open = false;
    for (const type of this.types.values()) {
      type.conversation?.nack?.timer.cancel();
      type.conversation = undefined;
    }
  }

  private onResponse(response: DiscoveryResponse): void {
    const { log } = this.options.services;
    const type = this.types.get(typeNameOf(response.type_url ?? ""));
    const conversation = type?.conversation;
    if (type === undefined || conversation === undefined) {
      // Any answer would subscribe to the type.
      log.debug(`ignored a response of type ${JSON.stringify(response.type_url ?? "")}, which was not asked for`);
      return;
    }
    takeNack(conversation);
    type.queue.push({ response, conversation });
    this.throttle();
    if (type.queue.length === 1) void this.drain(type);
  }

  private throttle(): void {
    this.stream?.setPaused([...this.types.values()].some((type) => type.queue.length >= MAX_QUEUED));
  }

  private async drain(type: TypeState): Promise<void> {
    for (let next = type.queue[0]; next !== undefined; next = type.queue[0]) {
      const { response, conversation } = next;
      const rejection = await this.apply(type.subscription, response);
      // The answer should carry the watches that this response causes, however they are deferred within the turn.
      await nextTurn();
      if (this.closed) return;
      type.queue.shift();
      const delayMs = type.rejections.record(response.version_info ?? "", rejection);
      if (conversation === type.conversation) {
        conversation.nonce = response.nonce;
        const answer = (): void => this.request(type, { rejection });
        if (rejection === undefined || delayMs === 0) answer();
        else if (type.queue.length === 0) {
          conversation.nack = { message: rejection, timer: this.options.services.clock.after(delayMs, answer) };
        }
      }
      this.throttle();
    }
    this.scheduleFlush();
  }

  private async apply(subscription: Subscription, response: DiscoveryResponse): Promise<string | undefined> {
    const reasons = await subscription
      .apply({
        version: response.version_info ?? "",
        resources: response.resources ?? [],
        removed: [],
        complete: subscription.listedInFull,
      })
      .catch((error: unknown) => [messageOf(error)]);
    return reasons.length === 0 ? undefined : describeRejection(reasons);
  }

  /** Sends an answer, or else a request if the names differ from those that the server has. */
  private request(type: TypeState, answer?: { rejection: string | undefined }): void {
    const { subscription } = type;
    if (type.queue.length === 0) {
      subscription.prune();
      type.watchesChanged = false;
    }
    if (!this.open) return;

    const previous = type.conversation;
    const names = subscription.names();
    if (subscription.wildcard && (names.length > 0 || previous?.everNamed)) names.push("*");
    if (!subscription.wildcard && names.length === 0 && !previous?.everNamed) {
      // An empty list would read as a wildcard, so only a new stream can take back one that was asked for that way.
      if (previous !== undefined) this.stream?.restart();
      return;
    }
    if (answer === undefined && previous !== undefined && sameNames(names, previous.names)) return;

    const conversation = previous ?? { nonce: undefined, names, everNamed: false, nack: undefined };
    type.conversation = conversation;
    conversation.names = names;
    conversation.everNamed ||= names.length > 0;
    const rejection = takeNack(conversation) ?? answer?.rejection;
    const { node, server } = this.options;
    this.stream?.send({
      type_url: typeUrlOf(subscription.typeName),
      resource_names: names,
      version_info: subscription.version,
      response_nonce: conversation.nonce,
      error_detail: rejection === undefined ? undefined : { code: INVALID_ARGUMENT, message: rejection },
      node: this.nodeSent && server.nodeOnFirstRequestOnly ? undefined : node,
    });
    this.nodeSent = true;
  }
}

function takeNack(conversation: Conversation): string | undefined {
  const { nack } = conversation;
  nack?.timer.cancel();
  conversation.nack = undefined;
  return nack?.message;
}

function sameNames(left: readonly string[], right: readonly string[]): boolean {
  return left.length === right.length && left.every((name, index) => name === right[index]);
}
