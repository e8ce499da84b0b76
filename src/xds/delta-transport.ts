import type { MethodDefinition } from "@grpc/grpc-js";
import { typeUrlOf } from "../schema/message.ts";
import { type DeltaRequest, deltaMethod } from "./ads-method.ts";
import { type Envelope, readDeltaEnvelope } from "./envelope.ts";
import { asksForIstioGrpc } from "./istio-generator.ts";
import { type Answer, StreamTransport, type TypeState } from "./stream-transport.ts";
import type { Subscription } from "./transport.ts";

const WILDCARD = "*";
/** Subscribed to and dropped in one request, which istiod counts as a change and so always answers. */
const PASSING_NAME = "nuncio.invalid";

/** The names that the server knows us to want. */
type Conversation = Set<string>;

/** The incremental protocol on one stream. */
export class DeltaTransport extends StreamTransport<DeltaRequest, Conversation> {
  protected method(): Omit<MethodDefinition<DeltaRequest, Envelope>, "responseSerialize"> {
    const { schema, service } = this.options;
    return { ...deltaMethod(schema, service), responseDeserialize: (bytes) => readDeltaEnvelope(schema, bytes) };
  }

  protected isComplete(): boolean {
    return false;
  }

  protected subscribe(type: TypeState<Conversation>): void {
    const { subscription, conversation } = type;
    // A stream begins by saying what the cache holds, which is not known until earlier updates have been applied.
    if (conversation === undefined && (type.queue.length > 0 || subscription.busy)) return;
    type.watchesChanged = false;
    const changed = subscription.prune();
    if (!this.open) return;
    if (conversation === undefined) type.conversation = this.begin(subscription);
    else this.amend(subscription, conversation, changed);
  }

  /** It carries no names: istiod drops those that come with a NACK or a stale nonce. */
  protected answer({ subscription }: TypeState<Conversation>, { nonce, error }: Answer): void {
    this.send({ type_url: typeUrlOf(subscription.typeName), response_nonce: nonce, error_detail: error });
  }

  private begin(subscription: Subscription): Conversation | undefined {
    const names = subscription.names();
    if (subscription.wildcard) names.push(WILDCARD);
    // An empty first request would read as a wildcard.
    if (names.length === 0) return undefined;
    this.send({
      type_url: typeUrlOf(subscription.typeName),
      resource_names_subscribe: names,
      initial_resource_versions: subscription.resourceVersions(),
    });
    return new Set(names);
  }

  private amend(subscription: Subscription, told: Conversation, changed: Iterable<string>): void {
    const added: string[] = [];
    const dropped: string[] = [];
    for (const name of [...changed, WILDCARD]) {
      const wanted = subscription.hasName(name) || (name === WILDCARD && subscription.wildcard);
      if (wanted && !told.has(name)) {
        told.add(name);
        added.push(name);
      } else if (!wanted && told.delete(name)) dropped.push(name);
    }
    if (added.length === 0 && dropped.length === 0) return;
    // istiod replaces the listeners or clusters that it watches for us with those in its answer to this request. Left
    // with none, it watches every listener, and would see no change in a request for one of them.
    const restates = subscription.listedInFull && asksForIstioGrpc(this.options.node.metadata);
    this.send({
      type_url: typeUrlOf(subscription.typeName),
      resource_names_subscribe: restates ? [...told, PASSING_NAME] : added,
      resource_names_unsubscribe: restates ? [...dropped, PASSING_NAME] : dropped,
    });
  }
}
