import { isUtf8 } from "node:buffer";
import type { Long, Reader, Writer } from "protobufjs";
import { BYTES_PER_CHECK, requireHeapRoom } from "./heap-room.ts";

const VARINT = 0;
const FIXED_64 = 1;
export const LENGTH_DELIMITED = 2;
const FIXED_32 = 5;

type Scalar = Readonly<{
  wireType: number;
  zero: unknown;
  /** The least and greatest value of an integer kind. */
  range?: readonly [bigint, bigint];
  read(reader: Reader): unknown;
  write(writer: Writer, value: unknown): void;
}>;

function int32(
  kind: "int32" | "uint32" | "sint32" | "fixed32" | "sfixed32",
  wireType: number,
  signed: boolean,
): Scalar {
  return {
    wireType,
    zero: 0,
    range: signed ? [-(2n ** 31n), 2n ** 31n - 1n] : [0n, 2n ** 32n - 1n],
    read: (reader) => reader[kind](),
    write: (writer, value) => writer[kind](value as number),
  };
}

function int64(
  kind: "int64" | "uint64" | "sint64" | "fixed64" | "sfixed64",
  wireType: number,
  signed: boolean,
): Scalar {
  return {
    wireType,
    zero: 0n,
    range: signed ? [-(2n ** 63n), 2n ** 63n - 1n] : [0n, 2n ** 64n - 1n],
    read(reader) {
      const { low, high } = reader[kind]();
      return high === 0 ? BigInt(low >>> 0) : (BigInt(signed ? high | 0 : high >>> 0) << 32n) | BigInt(low >>> 0);
    },
    write(writer, value) {
      const whole = BigInt(value as bigint);
      const halves = { low: Number(BigInt.asIntN(32, whole)), high: Number(BigInt.asIntN(32, whole >> 32n)) };
      writer[kind](halves as Long);
    },
  };
}

function float(kind: "float" | "double", wireType: number): Scalar {
  return {
    wireType,
    zero: 0,
    read: (reader) => reader[kind](),
    write: (writer, value) => writer[kind](value as number),
  };
}

function readString(reader: Reader): string {
  const start = reader.pos;
  if (reader.len - start >= BYTES_PER_CHECK) {
    const size = Math.min(reader.size(), reader.len - reader.pos);
    // One character beyond Latin-1 makes every character take two bytes.
    if (size >= BYTES_PER_CHECK) requireHeapRoom(2 * size);
    reader.pos = start;
  }
  const text = reader.string();
  // Invalid input decodes to U+FFFD, so only text that holds one needs the slower test.
  if (text.includes("\ufffd")) {
    reader.pos = start;
    if (!isUtf8(reader.bytes())) throw new Error("a string is not valid UTF-8");
  }
  return text;
}

const bool: Scalar = {
  wireType: VARINT,
  zero: false,
  read: (reader) => reader.bool(),
  write: (writer, value) => writer.bool(value as boolean),
};

const string: Scalar = {
  wireType: LENGTH_DELIMITED,
  zero: "",
  read: readString,
  write: (writer, value) => writer.string(value as string),
};

const bytes: Scalar = {
  wireType: LENGTH_DELIMITED,
  zero: new Uint8Array(),
  // A copy, so that one kept resource does not keep the whole response that brought it.
  read: (reader) => new Uint8Array(reader.bytes()),
  write: (writer, value) => writer.bytes(value as Uint8Array),
};

export const SCALARS = {
  bool,
  string,
  bytes,
  float: float("float", FIXED_32),
  double: float("double", FIXED_64),
  int32: int32("int32", VARINT, true),
  uint32: int32("uint32", VARINT, false),
  sint32: int32("sint32", VARINT, true),
  fixed32: int32("fixed32", FIXED_32, false),
  sfixed32: int32("sfixed32", FIXED_32, true),
  int64: int64("int64", VARINT, true),
  uint64: int64("uint64", VARINT, false),
  sint64: int64("sint64", VARINT, true),
  fixed64: int64("fixed64", FIXED_64, false),
  sfixed64: int64("sfixed64", FIXED_64, true),
} as const;

export type ScalarKind = keyof typeof SCALARS;

export function isScalarKind(name: string): name is ScalarKind {
  return Object.hasOwn(SCALARS, name);
}

export function wireTypeOf(kind: ScalarKind | "enum" | "message"): number {
  if (kind === "message") return LENGTH_DELIMITED;
  return kind === "enum" ? VARINT : SCALARS[kind].wireType;
}
