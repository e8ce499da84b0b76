import type { StandardSchemaV1 } from "@standard-schema/spec";

declare const holds: unique symbol;

type FieldName<Input> = unknown extends Input ? string : keyof Input & string;

/** Config that comes as a TypedStruct, and that a Standard Schema validator checks. */
export interface SchemaConfig<Output, Input = unknown> {
  /** What follows the last slash of the type URL, such as `acme.ApiKey`. */
  readonly type: string;
  /** Without one, the config has no fields. */
  readonly schema?: StandardSchemaV1<Input, Output>;
  /** Dotted paths of the fields that are secret. A path goes through lists, and `*` stands for any key. */
  readonly sensitive?: readonly (FieldName<NoInfer<Input>> | `${FieldName<NoInfer<Input>>}.${string}`)[];
}

/** Config that is a message of a .proto file. */
export interface ProtoConfig<Output> {
  readonly type: string;
  readonly file: string | URL;
  readonly [holds]?: Output;
}

export interface ProtoFile<Messages> {
  message<Name extends keyof Messages & string>(type: Name): ProtoConfig<Messages[Name]>;
}

/** `Messages` comes from the declarations that `nuncio types` writes for the file. */
export function protoFile<Messages = Record<string, Readonly<Record<string, unknown>>>>(
  file: string | URL,
): ProtoFile<Messages> {
  return { message: (type) => ({ type, file }) };
}
