import { typeNameOf, typeUrlOf } from "../schema/message.ts";
import type { DeltaRequest, DeltaResponse } from "../xds/ads-method.ts";
import type { Answer, ServedStream } from "./client-stream.ts";
import type { Snapshot } from "./snapshot.ts";

/** A client that never answers must not fill the memory. */
const MAX_UNANSWERED = 100;

interface Interest {
  readonly names: Set<string>;
  /** The version of each resource that the client has been sent, or said that it has. */
  readonly held: Map<string, string>;
  /** The type's version, by the nonce that it was sent under. */
  readonly unanswered: Map<string, string>;
}

/** The server's side of one delta stream. */
export class DeltaClientStream implements ServedStream<DeltaRequest> {
  private readonly interests = new Map<string, Interest>();
  private nodeId = "";
  private responses = 0;

  constructor(private readonly send: (response: DeltaResponse) => void) {}

  receive(request: DeltaRequest, snapshot: Snapshot): Answer | undefined {
    this.nodeId = request.node?.id ?? this.nodeId;
    const { resource_names_subscribe: added = [], resource_names_unsubscribe: dropped = [] } = request;
    const typeName = typeNameOf(request.type_url ?? "");
    const known = this.interests.get(typeName);
    const interest = known ?? {
      names: new Set(added.length === 0 ? ["*"] : []),
      held: new Map(request.initial_resource_versions),
      unanswered: new Map<string, string>(),
    };
    this.interests.set(typeName, interest);
    const { names, held, unanswered } = interest;
    for (const name of dropped) names.delete(name);
    if (dropped.length > 0) for (const name of held.keys()) if (!wants(interest, name)) held.delete(name);
    for (const name of added) {
      names.add(name);
      // The client may have forgotten it.
      if (known !== undefined && held.has(name)) held.set(name, "");
    }
    if (known === undefined || added.length > 0) this.push(typeName, snapshot);

    const nonce = request.response_nonce ?? "";
    const version = unanswered.get(nonce);
    if (version === undefined) return undefined;
    unanswered.delete(nonce);
    return {
      nodeId: this.nodeId,
      typeName,
      version,
      error: request.error_detail && (request.error_detail.message ?? ""),
    };
  }

  push(typeName: string, snapshot: Snapshot): void {
    const interest = this.interests.get(typeName);
    if (interest === undefined) return;
    const { held, names, unanswered } = interest;
    const { version, resources: all } = snapshot.of(typeName);
    const changed = [...all.values()].filter(
      ({ name, version }) => wants(interest, name) && held.get(name) !== version,
    );
    const removed = [...held.keys()].filter((name) => !all.has(name));
    for (const { name, version } of changed) held.set(name, version);
    for (const name of removed) held.delete(name);
    // An empty response tells a client that it is up to date. One that waits for what does not exist hears nothing.
    if (held.size === 0 && removed.length === 0 && !names.has("*")) return;

    const resources = changed.map(({ name, version, body, ttl }) => ({ name, version, resource: body, ttl }));
    const nonce = this.respond(typeName, { system_version_info: version, resources, removed_resources: removed });
    unanswered.set(nonce, version);
    for (const oldest of unanswered.keys()) if (unanswered.size > MAX_UNANSWERED) unanswered.delete(oldest);
  }

  sendHeartbeats(snapshot: Snapshot): void {
    for (const [typeName, { held }] of this.interests) {
      const { version, resources: all } = snapshot.of(typeName);
      const resources = [...all.values()]
        .filter(({ name, ttl }) => ttl !== undefined && held.has(name))
        .map(({ name, version, ttl }) => ({ name, version, ttl }));
      if (resources.length > 0) this.respond(typeName, { system_version_info: version, resources });
    }
  }

  private respond(typeName: string, content: DeltaResponse): string {
    const nonce = String(++this.responses);
    this.send({ ...content, type_url: typeUrlOf(typeName), nonce });
    return nonce;
  }
}

function wants({ names }: Interest, name: string): boolean {
  return names.has("*") || names.has(name);
}
