import { createHash } from "node:crypto";
import { type Any, type Message, type TypeName, typeNameOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Resource } from "./resource.ts";
import { kindOf, type ResourceParser } from "./resource-parser.ts";
import type { TimeSlice } from "./time-slice.ts";
import type { Update } from "./transport.ts";
import type { TypeCache } from "./type-cache.ts";

const WRAPPER = "envoy.service.discovery.v3.Resource";

export type Candidate<Value> = Readonly<{ resource: Resource<Value>; digest: string }> | Readonly<{ reason: string }>;

export interface Reading<Value> {
  readonly candidates: ReadonlyMap<string, Candidate<Value> | Promise<Candidate<Value>>>;
  /** Names that are present, among them those that nobody asked for and those that came with no body. */
  readonly listed: ReadonlySet<string>;
  /** Why some resources could not even be named. */
  readonly unreadable: readonly string[];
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
    const candidates = new Map<string, Candidate<Value> | Promise<Candidate<Value>>>();
    const listed = new Set<string>();
    const unreadable: string[] = [];
    for (const [index, any] of update.resources.entries()) {
      if (slice.spent) await slice.next();
      try {
        const { name, parse } = this.identify(any, update.version);
        if (this.cache.wants(name)) {
          const label = `${kind} ${JSON.stringify(name)}`;
          if (listed.has(name)) candidates.set(name, { reason: `${label}: appears more than once in the response` });
          else if (parse !== undefined) candidates.set(name, parse());
        }
        listed.add(name);
      } catch (error) {
        unreadable.push(`${kind} at resources[${index}]: ${messageOf(error)}`);
      }
    }
    return { candidates, listed, unreadable };
  }

  private identify(
    any: Any,
    version: string,
  ): { name: string; parse?(): Candidate<Value> | Promise<Candidate<Value>> } {
    const { type } = this.cache;
    let body = any;
    if (typeNameOf(any.type_url) === WRAPPER) {
      const wrapper = this.schema.decode(WRAPPER, any.value);
      if (wrapper.resource === undefined) {
        if (wrapper.name === undefined) throw new Error("the wrapper has neither a name nor a resource");
        return { name: wrapper.name };
      }
      body = wrapper.resource;
    }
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
  ): Promise<Candidate<Value>> {
    try {
      const current = this.cache.resourceNamed(name);
      if (current !== undefined && this.sameContent(current.bytes, origin.bytes)) return { resource: current, digest };
      return { resource: await this.parser.parse(this.cache.type, message, origin), digest };
    } catch (error) {
      return { reason: messageOf(error) };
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
