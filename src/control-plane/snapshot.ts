import { createHash } from "node:crypto";
import { toMs, typeNameOf } from "../schema/message.ts";
import { kindOf } from "../xds/resource-parser.ts";
import type { ServedResource } from "./served-resource.ts";

export type VersionedResource = ServedResource & Readonly<{ version: string }>;

export interface TypeSnapshot {
  /** A hash of the content, like that of each resource, so it survives a restart of the server. */
  readonly version: string;
  readonly resources: ReadonlyMap<string, VersionedResource>;
}

const EMPTY: TypeSnapshot = Object.freeze({ version: "empty", resources: new Map() });

/** What is referred to goes before what refers to it. Other types follow. */
const PUSH_ORDER = [
  "envoy.config.cluster.v3.Cluster",
  "envoy.config.endpoint.v3.ClusterLoadAssignment",
  "envoy.config.core.v3.TypedExtensionConfig",
  "envoy.config.listener.v3.Listener",
  "envoy.config.route.v3.RouteConfiguration",
];

/** All that a server offers at one moment. */
export class Snapshot {
  /** Infinite if nothing has a TTL. */
  readonly shortestTtlMs: number;
  private readonly types = new Map<string, TypeSnapshot>();

  constructor(resources: readonly ServedResource[]) {
    const byType = new Map<string, Map<string, VersionedResource>>();
    for (const resource of resources) {
      const { name, body, ttl } = resource;
      const typeName = typeNameOf(body.type_url);
      const named = byType.get(typeName) ?? new Map<string, VersionedResource>();
      if (named.has(name)) throw new Error(`${kindOf(typeName)} ${JSON.stringify(name)} is defined twice`);
      byType.set(typeName, named.set(name, { ...resource, version: hashOf([`${toMs(ttl)}:`, body.value]) }));
    }
    for (const [typeName, named] of byType) {
      const version = hashOf([...named.values()].map((resource) => resource.version).sort());
      this.types.set(typeName, { version, resources: named });
    }
    this.shortestTtlMs = resources.reduce((least, { ttl }) => Math.min(least, toMs(ttl) ?? least), Infinity);
  }

  of(typeName: string): TypeSnapshot {
    return this.types.get(typeName) ?? EMPTY;
  }

  /** In the order in which to push them. */
  typesChangedSince(previous: Snapshot): string[] {
    const typeNames = new Set([...PUSH_ORDER, ...this.types.keys(), ...previous.types.keys()]);
    return [...typeNames].filter((typeName) => this.of(typeName).version !== previous.of(typeName).version);
  }
}

function hashOf(parts: readonly (string | Uint8Array)[]): string {
  const hash = createHash("sha256");
  for (const part of parts) hash.update(part);
  return hash.digest("hex").slice(0, 12);
}
