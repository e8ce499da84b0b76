import { createHash } from "node:crypto";
import { type Any, type Message, type TypeName, toMs, typeNameOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { messageOf } from "../telemetry/logger.ts";
import { WRAPPER } from "./ads-method.ts";
import type { Resource } from "./resource.ts";
import { kindOf, type ResourceParser } from "./resource-parser.ts";
import type { TimeSlice } from "./time-slice.ts";
import type { Update } from "./transport.ts";
import type { TypeCache } from "./type-cache.ts";

type Outcome<Value> = Readonly<{ resource: Resource<Value>; digest: string }> | Readonly<{ error: unknown }>;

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
}

interface Identified<Value> {
  readonly name: string;
  parse?(): Outcome<Value> | Promise<Outcome<Value>>;
}

/** Unwraps, names and parses the resources of an update. It changes nothing in the cache. */
export class UpdateReader<Value> {
  constructor(
    private readonly cache: TypeCache<Value>,
    private readonly schema: Schema,
    private readonly parser: ResourceParser,
  ) {}

  async read(update: Update, slice: TimeSlice): Promise<Reading<Value>> {
    const kind = kindOf(this.cache.type.typeName);
    const candidates = new Map<string, Candidate<Value>>();
    const listed = new Set<string>();
    const removed = new Set(update.removed);
    const unreadable: string[] = [];
    let index = 0;
    let heartbeats = 0;
    for (const any of update.resources) {
      if (slice.spent) await slice.next();
      try {
        const wrapper: Message<typeof WRAPPER> =
          typeNameOf(any.type_url) === WRAPPER ? this.schema.decode(WRAPPER, any.value) : { resource: any };
        const { name, parse } = this.unwrap(wrapper, update.version);
        if (parse === undefined) heartbeats++;
        if (this.cache.wants(name)) {
          const outcome =
            listed.has(name) || removed.has(name)
              ? { error: new Error("appears more than once in the response") }
              : parse?.();
          candidates.set(name, { index, version: wrapper.version, ttlMs: toMs(wrapper.ttl), outcome });
        }
        listed.add(name);
      } catch (error) {
        unreadable.push(update.explain?.(error, index) ?? `${kind} at resources[${index}]: ${messageOf(error)}`);
      }
      index++;
    }
    return { candidates, listed, unreadable, onlyHeartbeats: heartbeats > 0 && heartbeats === index };
  }

  private unwrap(wrapper: Message<typeof WRAPPER>, updateVersion: string): Identified<Value> {
    const name = wrapper.name ?? wrapper.resource_name?.name;
    if (wrapper.resource === undefined) {
      if (name === undefined) throw new Error("the wrapper has neither a name nor a resource");
      return { name };
    }
    const identified = this.identify(wrapper.resource, wrapper.version ?? updateVersion);
    // The server would remove it by the wrapper's name, which nothing is held under.
    if (name !== undefined && name !== identified.name) {
      throw new Error(`is named ${JSON.stringify(identified.name)}, but its wrapper ${JSON.stringify(name)}`);
    }
    return identified;
  }

  private identify(body: Any, version: string): Identified<Value> {
    const { type } = this.cache;
    if (typeNameOf(body.type_url) !== type.typeName) {
      throw new Error(`has type ${JSON.stringify(body.type_url)} in a response for ${type.typeName}`);
    }

    const digest = createHash("sha256").update(body.value).digest("base64");
    const cached = this.cache.resourceWithDigest(digest);
    if (cached !== undefined) return { name: cached.name, parse: () => ({ resource: cached, digest }) };

    // A view would keep the whole response in memory for as long as this one resource lives.
    const bytes = new Uint8Array(body.value);
    const message = this.schema.decode(type.typeName, bytes);
    const name = type.nameOf(message);
    if (name === "") throw new Error("has no name");
    return { name, parse: () => this.parse(name, message, { bytes, version }, digest) };
  }

  private async parse(
    name: string,
    message: Message<TypeName>,
    origin: { bytes: Uint8Array; version: string },
    digest: string,
  ): Promise<Outcome<Value>> {
    try {
      const current = this.cache.resourceNamed(name);
      if (current !== undefined && this.sameContent(current.bytes, origin.bytes)) return { resource: current, digest };
      return { resource: await this.parser.parse(this.cache.type, message, origin), digest };
    } catch (error) {
      return { error };
    }
  }

  /** Encoders are free to write a map in any order, and Go's does. */
  private sameContent(left: Uint8Array, right: Uint8Array): boolean {
    if (left.length !== right.length) return false;
    const { typeName } = this.cache.type;
    const canonical = (bytes: Uint8Array): Uint8Array => this.schema.canonical(typeName, bytes);
    return Buffer.compare(canonical(left), canonical(right)) === 0;
  }
}
