import { typeNameOf, typeUrlOf } from "../schema/message.ts";
import type { DiscoveryRequest, DiscoveryResponse } from "../xds/ads-method.ts";
import type { Snapshot } from "./snapshot.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const LISTENER = "envoy.config.listener.v3.Listener";

/** What is referred to goes before what refers to it. Other types follow. */
const PUSH_ORDER = [
  CLUSTER,
  "envoy.config.endpoint.v3.ClusterLoadAssignment",
  "envoy.config.core.v3.TypedExtensionConfig",
  LISTENER,
  "envoy.config.route.v3.RouteConfiguration",
];

/** A client's ACK, or its NACK if there is an error. */
export interface Answer {
  readonly nodeId: string;
  readonly typeName: string;
  /** The version that was offered. */
  readonly version: string;
  readonly error: string | undefined;
}

interface Interest {
  names: ReadonlySet<string>;
  everNamed: boolean;
  sent: { readonly nonce: string; readonly version: string; answered: boolean } | undefined;
}

/** The server's side of one state-of-the-world stream. */
export class ClientStream {
  private readonly interests = new Map<string, Interest>();
  private nodeId = "";
  private responses = 0;

  constructor(private readonly send: (response: DiscoveryResponse) => void) {}

  /** Responds if the request asks for something new, and returns the answer that it carries. */
  receive(request: DiscoveryRequest, snapshot: Snapshot): Answer | undefined {
    this.nodeId = request.node?.id ?? this.nodeId;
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
    if (grew) this.respond(typeName, interest, snapshot);
    return answer;
  }

  push(previous: Snapshot, next: Snapshot): void {
    for (const typeName of new Set([...PUSH_ORDER, ...this.interests.keys()])) {
      const interest = this.interests.get(typeName);
      if (interest === undefined || previous.of(typeName).version === next.of(typeName).version) continue;
      this.respond(typeName, interest, next);
    }
  }

  private respond(typeName: string, interest: Interest, snapshot: Snapshot): void {
    const { version, resources: all } = snapshot.of(typeName);
    const wildcard = !interest.everNamed || interest.names.has("*");
    const resources = wildcard ? [...all.values()] : [...interest.names].flatMap((name) => all.get(name) ?? []);
    // Only for these does an empty response say anything.
    const listedInFull = wildcard || (interest.names.size > 0 && (typeName === CLUSTER || typeName === LISTENER));
    if (resources.length === 0 && !listedInFull) return;
    const nonce = String(++this.responses);
    interest.sent = { nonce, version, answered: false };
    this.send({ type_url: typeUrlOf(typeName), version_info: version, nonce, resources });
  }
}
