import { checkMessage, refuseUnknownFields } from "./check.ts";
import { ConfigError, formatPath, type PathSegment, type ResourceId } from "./config-error.ts";
import { MalformedMessageError } from "./decode.ts";
import { HeapMeter, ITEM_BYTES } from "./heap-room.ts";
import { Lifetime } from "./lifetime.ts";
import { type Any, type JsonObject, type Message, type TypeName, typeNameOf, type UnknownMessage } from "./message.ts";
import type { Schema } from "./schema.ts";
import type { Support } from "./support.ts";
import { isTypedStruct } from "./well-known.ts";

export type Note = Readonly<{ kind: "inert" | "warning"; path: string; text: string }>;

/** Something outside the resource that it cannot work without. */
export type Need = Readonly<{ kind: "ads" }> | Readonly<{ kind: "cluster"; name: string }>;
export type PlacedNeed = Readonly<{ need: Need; at: FieldPath }>;

type Origin = Readonly<{ schema: Schema; support: Support; resource: ResourceId }>;
type Shared = Origin &
  Readonly<{ notes: Note[]; pending: Promise<unknown>[]; needs: PlacedNeed[]; heap: HeapMeter }> & {
    lifetime?: Lifetime;
  };

/** An Any with its TypedStruct, if it has one, taken off. */
type Payload = Readonly<{ typeName: string; json?: JsonObject }>;

/** A place in a resource that is being parsed. Making one is cheap; the path is spelled out only when reported. */
export class FieldPath {
  readonly #shared: Shared;
  readonly #parent: FieldPath | undefined;
  readonly #segment: PathSegment | undefined;

  private constructor(shared: Shared, parent?: FieldPath, segment?: PathSegment) {
    this.#shared = shared;
    this.#parent = parent;
    this.#segment = segment;
  }

  static root({ schema, support, resource }: Origin): FieldPath {
    return new FieldPath({ schema, support, resource, notes: [], pending: [], needs: [], heap: new HeapMeter() });
  }

  get schema(): Schema {
    return this.#shared.schema;
  }

  get support(): Support {
    return this.#shared.support;
  }

  get resource(): ResourceId {
    return this.#shared.resource;
  }

  /** Everything noted anywhere in the resource. */
  get notes(): readonly Note[] {
    return this.#shared.notes;
  }

  /** What must settle before the resource can be used. */
  get pending(): readonly Promise<unknown>[] {
    return this.#shared.pending;
  }

  get needs(): readonly PlacedNeed[] {
    return this.#shared.needs;
  }

  /** The resource's, for what must be given up when it ends. */
  get lifetime(): Lifetime {
    this.#shared.lifetime ??= new Lifetime();
    return this.#shared.lifetime;
  }

  /** Absent unless a parser has asked for `lifetime`. */
  get usedLifetime(): Lifetime | undefined {
    return this.#shared.lifetime;
  }

  /** The name may be dotted, as in "retry_back_off.max_interval". */
  field(name: string): FieldPath {
    return new FieldPath(this.#shared, this, name);
  }

  index(index: number): FieldPath {
    this.#meter(ITEM_BYTES);
    return new FieldPath(this.#shared, this, index);
  }

  key(key: string): FieldPath {
    this.#meter(ITEM_BYTES);
    return new FieldPath(this.#shared, this, { key });
  }

  each<T, R>(fieldName: string, list: readonly T[] | undefined, parse: (item: T, at: FieldPath, i: number) => R): R[] {
    if (!list) return [];
    const at = this.field(fieldName);
    return list.map((item, i) => parse(item, at.index(i), i));
  }

  error(problem: string): ConfigError {
    return new ConfigError(this.#shared.resource, this.#segments(), problem);
  }

  unsupported(what: string, advice?: string): ConfigError {
    return this.error(`${what} is not implemented by Nuncio${advice === undefined ? "" : `: ${advice}`}`);
  }

  /** Notes that the config here is accepted but has no effect. */
  inert(reason: string): void {
    this.#shared.notes.push({ kind: "inert", path: this.toString(), text: reason });
  }

  warn(text: string): void {
    this.#shared.notes.push({ kind: "warning", path: this.toString(), text });
  }

  /** Records a need, for whoever uses the resource to check. */
  need(need: Need): void {
    this.#shared.needs.push({ need, at: this });
  }

  waitFor(promise: Promise<unknown>): void {
    // If a later field is refused, nobody awaits this promise, and its rejection must not end the process.
    promise.catch(() => {});
    this.#shared.pending.push(promise);
  }

  /** Throws unless the message keeps the schema's rules and each set field is implemented or inert. */
  check<N extends TypeName>(typeName: N, message: Message<N>): void;
  check(typeName: string, message: UnknownMessage): void;
  check(typeName: string, message: unknown): void {
    checkMessage(this.schema.describe(typeName), message, this);
  }

  /** The name of the type that an Any holds, looking through one TypedStruct. */
  typeOf(any: Any): string {
    return this.#payloadOf(any).typeName;
  }

  /** Opens an Any, or the TypedStruct in it, and checks what it holds. */
  unpack<N extends TypeName>(any: Any, typeName: N): Message<N>;
  unpack(any: Any, typeName: string): UnknownMessage;
  unpack(any: Any, typeName: string): unknown {
    const { typeName: found, json } = this.#payloadOf(any);
    if (found !== typeName) throw this.error(`must hold ${typeName}, not ${found || "an empty type"}`);
    if (this.schema.secretsOfJsonType(typeName) !== undefined) {
      if (json === undefined && any.value.length > 0) throw this.error(`${typeName} must be sent in a TypedStruct`);
      return json ?? {};
    }
    const message = json ? this.schema.fromJson(typeName, json, this) : this.#decode(typeName, any.value);
    this.check(typeName, message);
    return message;
  }

  toString(): string {
    return formatPath(this.#segments());
  }

  #payloadOf(any: Any): Payload {
    const typeName = typeNameOf(any.type_url);
    if (!isTypedStruct(typeName)) return { typeName };
    const carrier = this.#decode(typeName, any.value);
    refuseUnknownFields(this.schema.describe(typeName), carrier, this);
    const { type_url = "", value = {} }: Message<"xds.type.v3.TypedStruct"> = carrier;
    return { typeName: typeNameOf(type_url), json: value };
  }

  #decode(typeName: string, bytes: Uint8Array): UnknownMessage {
    this.#meter(bytes.length);
    try {
      return this.schema.decode(typeName, bytes);
    } catch (error) {
      throw error instanceof MalformedMessageError ? this.error(error.message) : error;
    }
  }

  /** Every parser comes here for each item and each Any, which are what can multiply. */
  #meter(bytes: number): void {
    try {
      this.#shared.heap.add(bytes);
    } catch (error) {
      throw this.error((error as Error).message);
    }
  }

  #segments(): PathSegment[] {
    if (!this.#parent || this.#segment === undefined) return [];
    const segments = this.#parent.#segments();
    return segments.concat(typeof this.#segment === "string" ? this.#segment.split(".") : this.#segment);
  }
}
