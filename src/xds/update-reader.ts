import { hash } from "node:crypto";
import { HeapMeter, ITEM_BYTES } from "../schema/heap-room.ts";
import { type Any, type Message, type TypeName, toMs, typeNameOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { Steps } from "../schema/steps.ts";
import { messageOf } from "../telemetry/logger.ts";
import { WRAPPER } from "./ads-method.ts";
import type { Resource } from "./resource.ts";
import { kindOf, type ResourceParser } from "./resource-parser.ts";
import type { Update } from "./transport.ts";
import type { TypeCache } from "./type-cache.ts";

type Outcome<Value> =
  Readonly<{ resource: Resource<Value>; digest: string }> | Readonly<{ error: unknown; bytes?: Uint8Array }>;

export interface Candidate<Value> {
  /** Its place in the update. */
  readonly index: number;
  /** The server's version of this one resource. */
  readonly version: string | undefined;
  readonly ttlMs: number | undefined;
  /** Absent for a heartbeat. */
  readonly outcome: Outcome<Value> | Promise<Outcome<Value>> | undefined;
}

export interface Reading<Value> {
  readonly candidates: ReadonlyMap<string, Candidate<Value>>;
  /** Names that are present, among them those that nobody asked for and those that came with no body. */
  readonly listed: ReadonlySet<string>;
  /** Why some resources could not even be named. */
  readonly unreadable: readonly string[];
  readonly onlyHeartbeats: boolean;
  /** Lets go of the resources that were read. The cache holds those that it has accepted. */
  release(): void;
}

interface Identified<Value> {
  readonly name: string;
  /** Present if the cache has these very bytes, and `parse` if it has not. A heartbeat has neither. */
  readonly known?: Outcome<Value>;
  parse?(): Steps<Outcome<Value> | Promise<Outcome<Value>>>;
}

/** Unwraps, names and parses the resources of an update. It changes nothing in the cache. */
export class UpdateReader<Value> {
  constructor(
    private readonly cache: TypeCache<Value>,
    private readonly schema: Schema,
    private readonly parser: ResourceParser,
  ) {}

  /** Throws if the update as a whole cannot be read, or does not fit in memory. */
  *read(update: Update): Steps<Reading<Value>> {
    const outcomes: Candidate<Value>["outcome"][] = [];
    const release = (): void => outcomes.forEach(letGo);
    try {
      return { ...(yield* this.readEach(update, outcomes)), release };
    } catch (error) {
      release();
      throw error;
    }
  }

  private *readEach(update: Update, outcomes: Candidate<Value>["outcome"][]): Steps<Omit<Reading<Value>, "release">> {
    const kind = kindOf(this.cache.type.typeName);
    const candidates = new Map<string, Candidate<Value>>();
    const listed = new Set<string>();
    const removed = new Set(update.removed);
    const unreadable: string[] = [];
    const heap = new HeapMeter();
    let index = 0;
    let heartbeats = 0;
    for (const any of update.resources) {
      yield;
      let isNew = true;
      try {
        const wrapper: Message<typeof WRAPPER> =
          typeNameOf(any.type_url) === WRAPPER ? this.schema.decode(WRAPPER, any.value) : { resource: any };
        const { name, known, parse } = yield* this.unwrap(wrapper, update.version);
        if (wrapper.resource === undefined) heartbeats++;
        isNew = known === undefined || listed.has(name);
        if (this.cache.wants(name)) {
          const outcome =
            listed.has(name) || removed.has(name)
              ? { error: new Error("appears more than once in the response") }
              : parse
                ? yield* parse()
                : known;
          if (outcome === known && known !== undefined && "resource" in known) known.resource.lifetime?.share();
          outcomes.push(outcome);
          candidates.set(name, { index, version: wrapper.version, ttlMs: toMs(wrapper.ttl), outcome });
        }
        listed.add(name);
      } catch (error) {
        unreadable.push(update.explain?.(error, index) ?? `${kind} at resources[${index}]: ${messageOf(error)}`);
      }
      // An update that only repeats and removes must get through, as it frees memory.
      if (isNew) heap.add(ITEM_BYTES + any.value.length);
      index++;
    }
    const onlyHeartbeats = heartbeats > 0 && heartbeats === index;
    return { candidates, listed, unreadable, onlyHeartbeats };
  }

  private *unwrap(wrapper: Message<typeof WRAPPER>, updateVersion: string): Steps<Identified<Value>> {
    const name = wrapper.name ?? wrapper.resource_name?.name;
    if (wrapper.resource === undefined) {
      if (name === undefined) throw new Error("the wrapper has neither a name nor a resource");
      return { name };
    }
    const identified = yield* this.identify(wrapper.resource, wrapper.version ?? updateVersion);
    // The server would remove it by the wrapper's name, which nothing is held under.
    if (name !== undefined && name !== identified.name) {
      throw new Error(`is named ${JSON.stringify(identified.name)}, but its wrapper ${JSON.stringify(name)}`);
    }
    return identified;
  }

  private *identify(body: Any, version: string): Steps<Identified<Value>> {
    const { type } = this.cache;
    if (typeNameOf(body.type_url) !== type.typeName) {
      throw new Error(`has type ${JSON.stringify(body.type_url)} in a response for ${type.typeName}`);
    }

    const digest = hash("sha256", body.value, "base64");
    const cached = this.cache.resourceWithDigest(digest);
    if (cached !== undefined) return { name: cached.name, known: { resource: cached, digest } };

    // A view would keep the whole response in memory for as long as this one resource lives.
    const bytes = body.value.length < body.value.buffer.byteLength ? new Uint8Array(body.value) : body.value;
    const message = yield* this.schema.decodeInSteps(type.typeName, bytes);
    const name = type.nameOf(message);
    if (name === "") throw new Error("has no name");
    return { name, parse: () => this.parse(name, message, { bytes, version }, digest) };
  }

  private *parse(
    name: string,
    message: Message<TypeName>,
    origin: { bytes: Uint8Array; version: string },
    digest: string,
  ): Steps<Outcome<Value> | Promise<Outcome<Value>>> {
    try {
      const current = this.cache.resourceNamed(name);
      if (current !== undefined && this.sameContent(current.bytes, origin.bytes)) {
        current.lifetime?.share();
        return { resource: current, digest };
      }
      const parsed = yield* this.parser.parseInSteps(this.cache.type, message, origin);
      if (!(parsed instanceof Promise)) return { resource: parsed, digest };
      return parsed.then(
        (resource) => ({ resource, digest }),
        (error: unknown) => ({ error, bytes: origin.bytes }),
      );
    } catch (error) {
      return { error, bytes: origin.bytes };
    }
  }

  /** Encoders are free to write a map in any order, and Go's does. */
  private sameContent(left: Uint8Array, right: Uint8Array): boolean {
    if (!mayBeReordered(left, right)) return false;
    const { typeName } = this.cache.type;
    const canonical = (bytes: Uint8Array): Uint8Array => this.schema.canonical(typeName, bytes);
    return Buffer.compare(canonical(left), canonical(right)) === 0;
  }
}

function letGo<Value>(outcome: Candidate<Value>["outcome"]): void {
  if (outcome instanceof Promise) void outcome.then(letGo);
  else if (outcome !== undefined && "resource" in outcome) outcome.resource.lifetime?.release();
}

/** Reordering keeps the count of each byte value, and counting is far cheaper than decoding. */
function mayBeReordered(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && orderBlindHash(left) === orderBlindHash(right);
}

function orderBlindHash(bytes: Uint8Array): number {
  let sum = 0;
  for (let i = 0; i < bytes.length; i++) {
    const scattered = Math.imul(bytes[i] ?? 0, 0x9e3779b1);
    sum = (sum + Math.imul(scattered, scattered >>> 15)) | 0;
  }
  return sum;
}
