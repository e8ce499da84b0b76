import { type Any, typeNameOf, typeUrlOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { type DiscoveryRequest, type DiscoveryResponse, TTL_FEATURES, WRAPPER } from "../xds/ads-method.ts";
import type { Snapshot, VersionedResource } from "./snapshot.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const LISTENER = "envoy.config.listener.v3.Listener";

/** A client's ACK, or its NACK if there is an error. */
export interface Answer {
  readonly nodeId: string;
  readonly typeName: string;
  /** The version that was offered. */
  readonly version: string;
  readonly error: string | undefined;
}

/** The server's side of one stream, in either variant. */
export interface ServedStream<Request> {
  /** Responds if the request asks for something new, and returns the answer that it carries. */
  receive(request: Request, snapshot: Snapshot): Answer | undefined;
  /** The type has changed. */
  push(typeName: string, snapshot: Snapshot): void;
  sendHeartbeats(snapshot: Snapshot): void;
}

interface Interest {
  names: ReadonlySet<string>;
  everNamed: boolean;
  sent: { readonly nonce: string; readonly version: string; answered: boolean } | undefined;
}

/** The server's side of one state-of-the-world stream. */
export class ClientStream implements ServedStream<DiscoveryRequest> {
  private readonly interests = new Map<string, Interest>();
  private nodeId = "";
  private takesTtls = false;
  private responses = 0;

  constructor(
    private readonly schema: Schema,
    private readonly send: (response: DiscoveryResponse) => void,
  ) {}

  receive(request: DiscoveryRequest, snapshot: Snapshot): Answer | undefined {
    this.nodeId = request.node?.id ?? this.nodeId;
    this.takesTtls ||= TTL_FEATURES.every((feature) => request.node?.client_features?.includes(feature));
    const typeName = typeNameOf(request.type_url ?? "");
    const known = this.interests.get(typeName);
    const interest = known ?? { names: new Set(), everNamed: false, sent: undefined };
    this.interests.set(typeName, interest);
    const { sent } = interest;
    // The client has yet to see our last response, and will repeat its names when it answers that.
    if (sent !== undefined && request.response_nonce !== sent.nonce) return undefined;

    let answer: Answer | undefined;
    if (sent !== undefined && !sent.answered) {
      sent.answered = true;
      const error = request.error_detail && (request.error_detail.message ?? "");
      answer = { nodeId: this.nodeId, typeName, version: sent.version, error };
    }
    const names = new Set(request.resource_names);
    const grew = known === undefined || [...names].some((name) => !interest.names.has(name));
    interest.names = names;
    interest.everNamed ||= names.size > 0;
    if (grew) this.push(typeName, snapshot);
    return answer;
  }

  push(typeName: string, snapshot: Snapshot): void {
    const interest = this.interests.get(typeName);
    if (interest === undefined) return;
    const { version, resources: all } = snapshot.of(typeName);
    const resources = wantedBy(interest, all).map((resource) => this.wrap(resource));
    // Only for these does an empty response say anything.
    const listedInFull = isWildcard(interest) || (interest.names.size > 0 && isListedInFull(typeName));
    if (resources.length === 0 && !listedInFull) return;
    interest.sent = { nonce: this.respond(typeName, version, resources), version, answered: false };
  }

  sendHeartbeats(snapshot: Snapshot): void {
    if (!this.takesTtls) return;
    for (const [typeName, interest] of this.interests) {
      const { version, resources: all } = snapshot.of(typeName);
      const wanted = wantedBy(interest, all);
      // A new nonce would make the answer that is on its way look stale.
      if (!interest.sent?.answered || wanted.every(({ ttl }) => ttl === undefined)) continue;
      // Listeners and clusters come in full, since a client may take one that has no body as deleted.
      const resources = isListedInFull(typeName)
        ? wanted.map((resource) => this.wrap(resource))
        : wanted.flatMap(({ name, ttl }) => (ttl === undefined ? [] : this.schema.pack(WRAPPER, { name, ttl })));
      interest.sent = { nonce: this.respond(typeName, version, resources), version, answered: true };
    }
  }

  private wrap({ name, body, ttl }: VersionedResource): Any {
    return ttl !== undefined && this.takesTtls ? this.schema.pack(WRAPPER, { name, resource: body, ttl }) : body;
  }

  private respond(typeName: string, version: string, resources: readonly Any[]): string {
    const nonce = String(++this.responses);
    this.send({ type_url: typeUrlOf(typeName), version_info: version, nonce, resources });
    return nonce;
  }
}

function isListedInFull(typeName: string): boolean {
  return typeName === CLUSTER || typeName === LISTENER;
}

function isWildcard(interest: Interest): boolean {
  return !interest.everNamed || interest.names.has("*");
}

function wantedBy(interest: Interest, all: ReadonlyMap<string, VersionedResource>): VersionedResource[] {
  return isWildcard(interest) ? [...all.values()] : [...interest.names].flatMap((name) => all.get(name) ?? []);
}
