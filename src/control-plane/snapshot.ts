import { createHash } from "node:crypto";
import { type Any, typeNameOf } from "../schema/message.ts";
import { kindOf } from "../xds/resource-parser.ts";
import type { ServedResource } from "./served-resource.ts";

export interface TypeSnapshot {
  /** A hash of the content, so it survives a restart of the server. */
  readonly version: string;
  readonly resources: ReadonlyMap<string, Any>;
}

const EMPTY: TypeSnapshot = Object.freeze({ version: "empty", resources: new Map() });

/** All that a server offers at one moment. */
export class Snapshot {
  private readonly types = new Map<string, TypeSnapshot>();

  constructor(resources: readonly ServedResource[]) {
    const byType = new Map<string, Map<string, Any>>();
    for (const { name, body } of resources) {
      const typeName = typeNameOf(body.type_url);
      const named = byType.get(typeName) ?? new Map<string, Any>();
      if (named.has(name)) throw new Error(`${kindOf(typeName)} ${JSON.stringify(name)} is defined twice`);
      byType.set(typeName, named.set(name, body));
    }
    for (const [typeName, named] of byType) this.types.set(typeName, { version: versionOf(named), resources: named });
  }

  of(typeName: string): TypeSnapshot {
    return this.types.get(typeName) ?? EMPTY;
  }
}

function versionOf(resources: ReadonlyMap<string, Any>): string {
  const hash = createHash("sha256");
  for (const [, { value }] of [...resources].sort(([a], [b]) => (a < b ? -1 : 1))) {
    hash.update(`${value.length}:`).update(value);
  }
  return hash.digest("hex").slice(0, 12);
}
