import { ConfigError } from "../schema/config-error.ts";
import { FieldPath } from "../schema/field-path.ts";
import type { Message, TypeName } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { Support } from "../schema/support.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { BoundedWaits } from "./bounded-waits.ts";
import { NoteLog } from "./note-log.ts";
import type { Resource, ResourceType } from "./resource.ts";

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
    origin: Readonly<{ bytes?: Uint8Array; version?: string }> = {},
  ): Promise<Resource<Value>> {
    const kind = kindOf(type.typeName);
    const name = type.nameOf(message);
    const at = FieldPath.root({ schema: this.schema, support: this.support, resource: { kind, name } });
    try {
      at.check(type.typeName, message);
      const value = type.parse(message, at);
      if (at.pending.length > 0) await this.waits.for(Promise.all(at.pending));
      this.notes.report(kind, name, at.notes);
      return Object.freeze({
        name,
        value,
        bytes: origin.bytes ?? this.schema.encode(type.typeName, message),
        version: origin.version,
        updatedAt: this.services.clock.now(),
        notes: at.notes,
        needs: at.needs,
      });
    } catch (error) {
      throw error instanceof ConfigError ? error : at.error(messageOf(error));
    }
  }

  /** Fails every parse that is still waiting. */
  close(): void {
    this.waits.abandonAll();
  }
}
