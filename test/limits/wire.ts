import protobuf from "protobufjs/minimal.js";
import { Schema } from "../../src/schema/schema.ts";

const schema = new Schema();

/** Wraps bytes in the named fields, outermost first. It makes what no JSON parser would let through. */
export function within(typeName, path, bytes) {
  const numbers = [];
  let type = schema.describe(typeName);
  for (const name of path.split(".")) {
    const field = type.fieldsByName.get(name);
    numbers.unshift(field.number);
    if (field.kind === "message") type = schema.describe(field.typeName);
  }
  return numbers.reduce(
    (inner, number) =>
      protobuf.Writer.create()
        .uint32((number << 3) | 2)
        .bytes(inner)
        .finish(),
    bytes,
  );
}

export const mapEntry = (key, value) =>
  protobuf.Writer.create().uint32(10).string(key).uint32(18).bytes(value).finish();
