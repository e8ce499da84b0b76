import type { FieldPath } from "../../schema/field-path.ts";
import type { Any, Json, Message } from "../../schema/message.ts";
import type { Facts } from "../facts.ts";

export type Extension = Message<"xds.core.v3.TypedExtensionConfig">;

/** Gives wire text, or nothing when the subject has no such value. */
export type TextReader<Subject> = (subject: Subject) => string | undefined;

/** What a tree reads from its subject. Each kind goes with its own matchers. */
export type Input<Subject> =
  | Readonly<{ kind: "text"; read: TextReader<Subject> }>
  | Readonly<{ kind: "metadata"; read: (subject: Subject) => Json | undefined }>
  | Readonly<{ kind: "attributes"; read: (subject: Subject) => Facts }>;

export type InputParser<Subject> = (config: Any, at: FieldPath) => Input<Subject>;

/** An extension's config and the path of that config. */
export function configOf(extension: Extension | undefined, at: FieldPath): [config: Any, at: FieldPath] {
  const configAt = at.field("typed_config");
  if (extension?.typed_config === undefined) throw configAt.error("is required");
  return [extension.typed_config, configAt];
}

export function textOf<Subject>(input: Input<Subject>, at: FieldPath): TextReader<Subject> {
  if (input.kind !== "text") throw at.error(`needs an input that gives text, not ${input.kind}`);
  return input.read;
}
