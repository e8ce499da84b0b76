import { checkInSteps } from "../schema/check.ts";
import { ConfigError } from "../schema/config-error.ts";
import { FieldPath } from "../schema/field-path.ts";
import type { Message, TypeName } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import { STEP_BYTES, type Steps, withoutPause } from "../schema/steps.ts";
import type { Support } from "../schema/support.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { BoundedWaits } from "./bounded-waits.ts";
import { NoteLog } from "./note-log.ts";
import type { Resource, ResourceType } from "./resource.ts";

type Origin = Readonly<{ bytes?: Uint8Array; version?: string }>;

/** `Cluster` for `envoy.config.cluster.v3.Cluster`. */
export function kindOf(typeName: string): string {
  return typeName.slice(typeName.lastIndexOf(".") + 1);
}

/** Turns a message, static or dynamic, into an accepted resource, and logs its notes. */
export class ResourceParser {
  private readonly notes: NoteLog;
  private readonly waits: BoundedWaits;

  constructor(
    private readonly schema: Schema,
    private readonly support: Support,
    private readonly services: Services,
  ) {
    this.notes = new NoteLog(services.log);
    this.waits = new BoundedWaits(services.clock);
  }

  /** Rejects with a ConfigError. */
  async parse<Value, Type extends TypeName>(
    type: ResourceType<Value, Type>,
    message: Message<Type>,
    origin: Origin = {},
  ): Promise<Resource<Value>> {
    return withoutPause(this.parseInSteps(type, message, origin));
  }

  /** Throws a ConfigError. The result is a promise only if the resource has to wait for something. */
  *parseInSteps<Value, Type extends TypeName>(
    type: ResourceType<Value, Type>,
    message: Message<Type>,
    origin: Origin,
  ): Steps<Resource<Value> | Promise<Resource<Value>>> {
    const kind = kindOf(type.typeName);
    const name = type.nameOf(message);
    const at = FieldPath.root({ schema: this.schema, support: this.support, resource: { kind, name } });
    const refuse = (error: unknown): never => {
      at.usedLifetime?.release();
      throw error instanceof ConfigError ? error : at.error(messageOf(error));
    };
    try {
      const bytes = origin.bytes ?? this.schema.encode(type.typeName, message);
      if (bytes.length <= STEP_BYTES) at.check(type.typeName, message);
      else yield* checkInSteps(this.schema.describe(type.typeName), message, at);
      const value = type.parseInSteps ? yield* type.parseInSteps(message, at) : type.parse(message, at);
      const accept = (): Resource<Value> => {
        const { notes, needs, usedLifetime: lifetime } = at;
        this.notes.report(kind, name, notes);
        const updatedAt = this.services.clock.now();
        return Object.freeze({ name, value, bytes, version: origin.version, updatedAt, notes, needs, lifetime });
      };
      return at.pending.length === 0 ? accept() : this.waits.for(Promise.all(at.pending)).then(accept, refuse);
    } catch (error) {
      return refuse(error);
    }
  }

  /** Fails every parse that is still waiting. */
  close(): void {
    this.waits.abandonAll();
  }
}
