import type { RequestHead } from "../../http/head.ts";
import { fromWireText } from "../../match/wire-text.ts";
import type { Json, JsonObject, UnknownMessage } from "../../schema/message.ts";
import { isSecretHeader, REDACTED } from "../../schema/redact.ts";
import type { Schema } from "../../schema/schema.ts";
import type { Change } from "./explanation.ts";

/** Every object in the JSON, at any depth. */
export function* objectsIn(json: Json | undefined): Iterable<JsonObject> {
  if (typeof json !== "object" || json === null) return;
  if (!Array.isArray(json)) yield json as JsonObject;
  for (const item of Object.values(json)) yield* objectsIn(item);
}

/** The names in a format string that could be those of operators or headers. */
function wordsOf(format: Json | undefined): string[] {
  if (typeof format !== "string" || !format.includes("%")) return [];
  return format.toLowerCase().split(/[%()?'"]/);
}

/** All config and header values enter an explanation through here, so that it tells no more than a dump. */
export class ShownConfig {
  private readonly hiddenHeaders = new Set<string>();
  private readonly hiddenRewrites = new Set<string>();

  constructor(private readonly schema: Schema) {}

  of(typeName: string, message: object): JsonObject {
    return this.schema.toJson(typeName, this.schema.redact(typeName, message as UnknownMessage));
  }

  /** Hides the headers, paths and hosts that this config fills from the environment, or from a header that is hidden. */
  noteEdits(config: Json): void {
    const objects = [...objectsIn(config)];
    // Edits need not apply in the order in which they are written.
    for (let known = -1; known < this.hiddenHeaders.size; ) {
      known = this.hiddenHeaders.size;
      for (const { key, value } of objects) {
        if (typeof key === "string" && this.reveals(value)) this.hiddenHeaders.add(key.toLowerCase());
      }
    }
    for (const { path_rewrite, host_rewrite, host_rewrite_header: source } of objects) {
      if (this.reveals(path_rewrite)) this.hiddenRewrites.add(":path");
      if (this.reveals(host_rewrite) || (typeof source === "string" && this.hides(source.toLowerCase()))) {
        this.hiddenRewrites.add(":authority");
      }
    }
  }

  header(head: RequestHead, name: string): string | undefined {
    const value = head.get(name);
    return value !== undefined && this.hides(name) ? REDACTED : value && fromWireText(value);
  }

  changes(before: RequestHead, after: RequestHead): Change[] {
    const headers = [...before.headers, ...after.headers].map(([name]) => name);
    return [...new Set([":scheme", ":authority", ":path", ...headers])]
      .filter((name) => before.get(name) !== after.get(name))
      .map((name) => ({ name, from: this.header(before, name), to: this.header(after, name) }));
  }

  /** The changes that a route makes. */
  rewrites(before: RequestHead, after: RequestHead): Change[] {
    return this.changes(before, after).map((each) =>
      this.hiddenRewrites.has(each.name) ? { ...each, to: REDACTED } : each,
    );
  }

  location(wireText: string): string {
    return this.hiddenRewrites.has(":path") ? REDACTED : fromWireText(wireText);
  }

  private reveals(format: Json | undefined): boolean {
    return wordsOf(format).some((word) => word === "environment" || this.hides(word));
  }

  private hides(name: string): boolean {
    return isSecretHeader(name) || this.hiddenHeaders.has(name);
  }
}
