import { BYTES_PER_CHECK, hasHeapRoom } from "../../schema/heap-room.ts";
import { typeUrlOf } from "../../schema/message.ts";
import type { Schema } from "../../schema/schema.ts";
import type { Steps } from "../../schema/steps.ts";
import { kindOf } from "../../xds/resource-parser.ts";
import type { HistoryEntry } from "../../xds/update-history.ts";
import type { ResourceChange } from "../../xds/update-record.ts";
import type { FieldChange, ResourceJson, UpdateJson } from "./history-json.ts";
import { ABSENT, diffJson } from "./json-diff.ts";
import { readSide } from "./resource-side.ts";

const MAX_FIELD_CHANGES = 100;
/** For each encoded byte, at worst: an empty message is two bytes, and a diff holds it in several forms. */
const HEAP_BYTES_PER_BYTE = 160;

export function* describeUpdate(schema: Schema, { id, at, record, repeats }: HistoryEntry): Steps<UpdateJson> {
  const { typeName, sourceKey, version, cause } = record.origin;
  const isRejected = ({ kind }: ResourceChange): number => Number(kind === "rejected");
  const resources: ResourceJson[] = [];
  for (const change of record.changes.toSorted((a, b) => isRejected(b) - isRejected(a))) {
    const { name, kind, reason } = change;
    resources.push({ name, change: kind, reason, ...(yield* diffOf(schema, typeName, change)) });
    yield;
  }
  return {
    id,
    time: new Date(at).toISOString(),
    kind: kindOf(typeName),
    type_url: typeUrlOf(typeName),
    source: sourceKey,
    version,
    status: record.rejection === undefined ? "ACK" : "NACK",
    reason: record.rejection,
    restored: cause === "restore" || undefined,
    expired: cause === "expiry" || undefined,
    repeats: repeats || undefined,
    counts: record.counts,
    resources,
  };
}

function* diffOf(
  schema: Schema,
  typeName: string,
  { kind, content }: ResourceChange,
): Steps<Pick<ResourceJson, "diff" | "truncated">> {
  if (content === undefined) return {};
  const size = (content.before?.length ?? 0) + content.after.length;
  if (size >= BYTES_PER_CHECK && !hasHeapRoom(size * HEAP_BYTES_PER_BYTE)) return {};
  const unchecked = kind === "rejected";
  const before = content.before ? yield* readSide(schema, typeName, content.before, unchecked) : ABSENT;
  const after = yield* readSide(schema, typeName, content.after, unchecked);
  const diff: FieldChange[] = [];
  for (const change of diffJson(before, after)) {
    if (change === undefined) yield;
    else if (diff.length === MAX_FIELD_CHANGES) return { diff, truncated: true };
    else diff.push(change);
  }
  return { diff };
}
