import type { MethodDefinition } from "@grpc/grpc-js";
import type { Timer } from "../http/clock.ts";
import { typeUrlOf } from "../schema/message.ts";
import { adsMethod, type DiscoveryRequest } from "./ads-method.ts";
import { type Envelope, readEnvelope } from "./envelope.ts";
import { type Answer, StreamTransport, type TypeState } from "./stream-transport.ts";
import type { Subscription } from "./transport.ts";

/** A response may have crossed the request that added a name, and then the server's real answer is about to follow. */
const CROSSING_GRACE_MS = 1_000;

interface Conversation {
  /** The names of the first request, until the first response, which cannot have crossed it. */
  opening: readonly string[] | undefined;
  /** Names that were asked for before the last response, while their grace runs. */
  doubted: Readonly<{ names: Set<string>; timer: Timer }> | undefined;
  nonce: string | undefined;
  names: readonly string[];
  /** Once a request has named anything, an empty list means nothing instead of everything. */
  everNamed: boolean;
  /** The server may go on believing that we hold a resource that we have dropped. */
  everDropped: boolean;
}

/** The state-of-the-world protocol on one stream. */
export class SotwTransport extends StreamTransport<DiscoveryRequest, Conversation> {
  protected method(): Omit<MethodDefinition<DiscoveryRequest, Envelope>, "responseSerialize"> {
    const { schema, service } = this.options;
    return { ...adsMethod(schema, service), responseDeserialize: (bytes) => readEnvelope(schema, bytes) };
  }

  protected isComplete(subscription: Subscription): boolean {
    return subscription.listedInFull;
  }

  protected subscribe(type: TypeState<Conversation>): void {
    // While a response is unanswered the server ignores our nonce, so the answer carries the change.
    if (type.queue.length === 0 || type.conversation === undefined) this.request(type, undefined);
  }

  protected answer(type: TypeState<Conversation>, answer: Answer): void {
    if (this.options.concludesAbsence && answer.error === undefined) this.concludeAbsence(type);
    this.request(type, answer);
  }

  private concludeAbsence(type: TypeState<Conversation>): void {
    const { subscription, conversation } = type;
    if (conversation === undefined || !subscription.listedInFull || subscription.wildcard) return;
    const { opening, names: asked } = conversation;
    conversation.opening = undefined;
    conversation.doubted?.timer.cancel();
    conversation.doubted = undefined;
    if (opening !== undefined) subscription.leftOut(opening);
    if (!subscription.awaitsAnswer) return;
    const names = new Set(asked);
    const timer = this.options.services.clock.after(CROSSING_GRACE_MS, () => {
      if (type.conversation === conversation && type.queue.length === 0) subscription.leftOut(names);
    });
    conversation.doubted = { names, timer };
  }

  /** Sends an answer, or else a request if the names differ from those that the server has. */
  private request(type: TypeState<Conversation>, given: Answer | undefined): void {
    const { subscription } = type;
    if (type.queue.length === 0) {
      type.watchesChanged = false;
      subscription.prune();
    }
    if (!this.open) return;

    const previous = type.conversation;
    const names = subscription.names();
    if (subscription.wildcard && (names.length > 0 || previous?.everNamed)) names.push("*");
    if (!subscription.wildcard && names.length === 0 && !previous?.everNamed) {
      // An empty list would read as a wildcard, so only a new stream can take back one that was asked for that way.
      if (previous !== undefined) this.restart();
      return;
    }
    if (given === undefined && previous !== undefined && sameNames(names, previous.names)) return;

    const answer = given ?? this.takeNack(type);
    const conversation = previous ?? {
      opening: names,
      doubted: undefined,
      nonce: undefined,
      names,
      everNamed: false,
      everDropped: false,
    };
    type.conversation = conversation;
    const kept = countCommon(names, conversation.names);
    // With no version to compare, the server sends a name that we take up again.
    const mayBeRetaking = conversation.everDropped && kept < names.length;
    if (kept < conversation.names.length) {
      // A name that is taken up again is a new question.
      conversation.opening = undefined;
      const { doubted } = conversation;
      for (const name of doubted?.names ?? []) if (!subscription.hasName(name)) doubted?.names.delete(name);
    }
    conversation.everDropped ||= kept < conversation.names.length;
    conversation.names = names;
    conversation.everNamed ||= names.length > 0;
    if (answer !== undefined) conversation.nonce = answer.nonce;
    // A rejected response applies in part, and a server that has rolled back to the version we name sends nothing.
    // So only the first NACK names the last accepted version.
    const diverged = type.rejections.streak > (previous === undefined ? 0 : 1);
    this.send({
      type_url: typeUrlOf(subscription.typeName),
      resource_names: names,
      version_info: diverged || mayBeRetaking ? undefined : subscription.version,
      response_nonce: conversation.nonce,
      error_detail: answer?.error,
    });
  }
}

function countCommon(left: readonly string[], right: readonly string[]): number {
  if (sameNames(left, right)) return left.length;
  const members = new Set(right);
  return left.filter((name) => members.has(name)).length;
}

function sameNames(left: readonly string[], right: readonly string[]): boolean {
  return left.length === right.length && left.every((name, index) => name === right[index]);
}
