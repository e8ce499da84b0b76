import type { FieldPath } from "../schema/field-path.ts";
import type { Lifetime } from "../schema/lifetime.ts";
import type { Message, TypeName } from "../schema/message.ts";
import type { Steps } from "../schema/steps.ts";

/** All that the client knows about a kind of resource. */
export interface ResourceType<Value, Type extends TypeName = TypeName> {
  readonly typeName: Type;
  /** In state of the world, a response lists every resource of this type, so one that is left out is deleted. */
  readonly listedInFull: boolean;
  nameOf(proto: Message<Type>): string;
  /** The message has passed `at.check`. Throws a ConfigError to reject it. */
  parse(proto: Message<Type>, at: FieldPath): Value;
  /** The same with pauses, for a type whose resources can be very large. */
  parseInSteps?(proto: Message<Type>, at: FieldPath): Steps<Value>;
}

/** An accepted resource. The bytes stay for dumps, and the decoded message does not. */
export interface Resource<Value> {
  readonly name: string;
  readonly value: Value;
  readonly bytes: Uint8Array;
  /** Absent for a resource that came from the bootstrap. */
  readonly version: string | undefined;
  /** Milliseconds since the epoch. */
  readonly updatedAt: number;
  /** Inert fields and warnings. */
  readonly notes: FieldPath["notes"];
  /** What its config sources take to work. */
  readonly needs?: FieldPath["needs"];
  /** Present if it has filters. Whoever had it parsed is the first holder. */
  readonly lifetime?: Lifetime | undefined;
}
