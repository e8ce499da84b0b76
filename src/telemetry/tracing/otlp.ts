// Field numbers are those of opentelemetry/proto/{collector/trace,trace,resource,common}/v1.
import protobuf from "protobufjs/minimal.js";
import type { BatchSettings } from "./settings.ts";
import type { TraceContext } from "./trace-context.ts";

/** Every string is wire text. */
export interface Span {
  readonly context: TraceContext;
  readonly parentId: string | undefined;
  readonly name: string;
  readonly kind: keyof typeof KINDS;
  /** Milliseconds since the epoch. */
  readonly start: number;
  readonly end: number;
  /** One without a value is left out. */
  readonly attributes: ReadonlyMap<string, string | undefined>;
  readonly failed: boolean;
}

type Writer = protobuf.Writer;

const KINDS = { server: 2, client: 3 } as const;
const STATUS_ERROR = 2;
const VARINT = 0;
const FIXED_64 = 1;
const DELIMITED = 2;

export function encodeSpan({ context, parentId, name, kind, start, end, attributes, failed }: Span): Uint8Array {
  const writer = protobuf.Writer.create();
  key(writer, 1).bytes(Buffer.from(context.traceId, "hex"));
  key(writer, 2).bytes(Buffer.from(context.spanId, "hex"));
  if (context.state) writeText(writer, 3, context.state);
  if (parentId !== undefined) key(writer, 4).bytes(Buffer.from(parentId, "hex"));
  writeText(writer, 5, name);
  key(writer, 6, VARINT).uint32(KINDS[kind]);
  writeTime(writer, 7, start);
  writeTime(writer, 8, end);
  writeAttributes(writer, 9, attributes);
  if (failed) key(key(writer, 15).fork(), 3, VARINT).uint32(STATUS_ERROR).ldelim();
  return writer.finish();
}

/** An `ExportTraceServiceRequest` with one resource and one scope. */
export function encodeBatch(spans: readonly Uint8Array[], { resource, namesScope }: BatchSettings): Uint8Array {
  const writer = protobuf.Writer.create();
  key(writer, 1).fork();
  writeAttributes(key(writer, 1).fork(), 1, resource).ldelim();
  key(writer, 2).fork();
  if (namesScope) writeText(key(writer, 1).fork(), 1, "nuncio").ldelim();
  for (const span of spans) key(writer, 2).bytes(span);
  return writer.ldelim().ldelim().finish();
}

function key(writer: Writer, field: number, wireType = DELIMITED): Writer {
  return writer.uint32((field << 3) | wireType);
}

/** A collector refuses a whole batch for one string that is not UTF-8, so stray bytes become U+FFFD. */
function writeText(writer: Writer, field: number, wireText: string): Writer {
  return key(writer, field).string(
    /[\x80-\xff]/.test(wireText) ? Buffer.from(wireText, "latin1").toString() : wireText,
  );
}

function writeTime(writer: Writer, field: number, ms: number): void {
  const nanos = BigInt(Math.round(ms * 1000)) * 1000n;
  key(writer, field, FIXED_64)
    .fixed32(Number(nanos & 0xffff_ffffn))
    .fixed32(Number(nanos >> 32n));
}

function writeAttributes(writer: Writer, field: number, attributes: Span["attributes"]): Writer {
  for (const [name, value] of attributes) {
    if (value === undefined) continue;
    writeText(key(writer, field).fork(), 1, name);
    writeText(key(writer, 2).fork(), 1, value).ldelim().ldelim();
  }
  return writer;
}
