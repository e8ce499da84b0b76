import type { RequestHead } from "../../http/head.ts";
import { fromWireText } from "../../match/wire-text.ts";
import type { Json, JsonObject, UnknownMessage } from "../../schema/message.ts";
import { isSecretHeader } from "../../schema/redact.ts";
import type { Schema } from "../../schema/schema.ts";
import type { Change } from "./explanation.ts";

/** Every object in the JSON, at any depth. */
export function* objectsIn(json: Json | undefined): Iterable<JsonObject> {
  if (typeof json !== "object" || json === null) return;
  if (!Array.isArray(json)) yield json as JsonObject;
  for (const item of Object.values(json)) yield* objectsIn(item);
}

/** All config and header values enter an explanation through here, so that it tells no more than a dump. */
export class ShownConfig {
  private readonly hiddenHeaders = new Set<string>();

  constructor(private readonly schema: Schema) {}

  of(typeName: string, message: object): JsonObject {
    return this.schema.toJson(typeName, this.schema.redact(typeName, message as UnknownMessage));
  }

  /** Hides the headers that this config fills from the environment, or from a header that is hidden. */
  noteHeaderEdits(config: Json): void {
    for (const { key, value } of objectsIn(config)) {
      if (typeof key !== "string" || typeof value !== "string" || !value.includes("%")) continue;
      const words = value.toLowerCase().split(/[%()?]/);
      if (words.some((word) => word === "environment" || this.hides(word))) this.hiddenHeaders.add(key.toLowerCase());
    }
  }

  header(head: RequestHead, name: string): string | undefined {
    const value = head.get(name);
    return value !== undefined && this.hides(name) ? "[redacted]" : value && fromWireText(value);
  }

  changes(before: RequestHead, after: RequestHead): Change[] {
    const headers = [...before.headers, ...after.headers].map(([name]) => name);
    return [...new Set([":scheme", ":authority", ":path", ...headers])]
      .filter((name) => before.get(name) !== after.get(name))
      .map((name) => ({ name, from: this.header(before, name), to: this.header(after, name) }));
  }

  private hides(name: string): boolean {
    return isSecretHeader(name) || this.hiddenHeaders.has(name);
  }
}
