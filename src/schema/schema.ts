import { decode, decodeInSteps } from "./decode.ts";
import type { MessageDescriptor } from "./descriptor.ts";
import { encode, encodeCanonically } from "./encode.ts";
import { FieldPath } from "./field-path.ts";
import { fromJson } from "./from-json.ts";
import { type Any, type JsonObject, type Message, type TypeName, typeUrlOf, type UnknownMessage } from "./message.ts";
import { Redactor } from "./redact.ts";
import type { SecretPath } from "./secret-paths.ts";
import type { Steps } from "./steps.ts";
import { Support } from "./support.ts";
import { toJson } from "./to-json.ts";
import { TypeTable } from "./type-table.ts";

/** The message types that one runtime knows, and the conversions between their forms. */
export class Schema {
  readonly #types = new TypeTable();

  has(typeName: string): boolean {
    return this.#types.find(typeName) !== undefined;
  }

  /** Throws if the type is unknown. */
  describe(typeName: string): MessageDescriptor {
    return this.#types.get(typeName);
  }

  /** Adds a plug-in's types from .proto text, and names its messages. They may refer to any type already known. */
  addProto(sourceText: string): string[] {
    return this.#types.addProto(sourceText);
  }

  /** Adds a plug-in's type that has no descriptor. `FieldPath.unpack` gives its JSON unchecked. */
  addJsonType(typeName: string, secrets: readonly SecretPath[]): void {
    if (this.has(typeName)) throw new Error(`the type ${typeName} is already defined`);
    this.#types.jsonTypes.set(typeName, [...(this.secretsOfJsonType(typeName) ?? []), ...secrets]);
  }

  /** Undefined unless the type came from `addJsonType`. */
  secretsOfJsonType(typeName: string): readonly SecretPath[] | undefined {
    return this.#types.jsonTypes.get(typeName);
  }

  /** Throws a MalformedMessageError on bad bytes. */
  decode<N extends TypeName>(typeName: N, bytes: Uint8Array): Message<N>;
  decode(typeName: string, bytes: Uint8Array): UnknownMessage;
  decode(typeName: string, bytes: Uint8Array): unknown {
    return decode(this.#types, this.describe(typeName), bytes);
  }

  decodeInSteps<N extends TypeName>(typeName: N, bytes: Uint8Array): Steps<Message<N>> {
    return decodeInSteps(this.#types, this.describe(typeName), bytes) as Steps<Message<N>>;
  }

  encode<N extends TypeName>(typeName: N, message: Message<N>): Uint8Array;
  encode(typeName: string, message: UnknownMessage): Uint8Array;
  encode(typeName: string, message: unknown): Uint8Array {
    return encode(this.#types, this.describe(typeName), message);
  }

  pack<N extends TypeName>(typeName: N, message: Message<N>): Any;
  pack(typeName: string, message: UnknownMessage): Any;
  pack(typeName: string, message: unknown): Any {
    return { type_url: typeUrlOf(typeName), value: encode(this.#types, this.describe(typeName), message) };
  }

  /** Bytes that are equal whenever the content is, however the sender ordered fields and map entries. */
  canonical(typeName: string, bytes: Uint8Array): Uint8Array {
    const type = this.describe(typeName);
    return encodeCanonically(this.#types, type, decode(this.#types, type, bytes));
  }

  /** Throws a ConfigError on JSON that does not fit the type. Validation rules are left to `FieldPath.check`. */
  fromJson<N extends TypeName>(typeName: N, json: unknown, at?: FieldPath): Message<N>;
  fromJson(typeName: string, json: unknown, at?: FieldPath): UnknownMessage;
  fromJson(typeName: string, json: unknown, at: FieldPath = this.#rootFor(typeName)): unknown {
    return fromJson(this.#types, this.describe(typeName), json, at);
  }

  /** A well-known type whose JSON is not an object is printed under "value", as it is in an Any. */
  toJson<N extends TypeName>(typeName: N, message: Message<N>): JsonObject;
  toJson(typeName: string, message: UnknownMessage): JsonObject;
  toJson(typeName: string, message: unknown): JsonObject {
    const json = toJson(this.#types, this.describe(typeName), message);
    return typeof json === "object" && json !== null && !Array.isArray(json) ? (json as JsonObject) : { value: json };
  }

  redact<N extends TypeName>(typeName: N, message: Message<N>): Message<N>;
  redact(typeName: string, message: UnknownMessage): UnknownMessage;
  redact(typeName: string, message: unknown): unknown {
    return new Redactor(this.#types, this.#rootFor(typeName)).message(this.describe(typeName), message, false, 0);
  }

  #rootFor(typeName: string): FieldPath {
    const kind = typeName.slice(typeName.lastIndexOf(".") + 1);
    return FieldPath.root({ schema: this, support: new Support([]), resource: { kind, name: "" } });
  }
}
