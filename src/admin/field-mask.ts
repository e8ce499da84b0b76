import { type Any, typeNameOf, type UnknownMessage } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";

/** What to keep of a message: all of it, or parts of some fields. */
export type Mask = "all" | FieldMasks;

type FieldMasks = Map<string, Readonly<{ mask: Mask; packed: boolean }>>;

const ANY = "google.protobuf.Any";

/**
 * Returns nothing if any of the comma-separated paths is not in `type`.
 * Given `payload`, a path may enter an `Any` that is a field of `type` itself and holds that type.
 */
export function parseMask(schema: Schema, type: string, paths: string, payload?: string): Mask | undefined {
  const root: FieldMasks = new Map();
  for (const path of paths.split(",")) {
    if (path !== "" && !addPath(schema, root, type, path.split("."), payload)) return undefined;
  }
  return root.size === 0 ? "all" : root;
}

function addPath(schema: Schema, root: FieldMasks, rootType: string, names: string[], payload?: string): boolean {
  let masks = root;
  let type = rootType;
  for (const [depth, name] of names.entries()) {
    const field = schema.describe(type).fieldsByName.get(name);
    if (field === undefined) return false;
    if (depth === names.length - 1) {
      masks.set(name, { mask: "all", packed: false });
      break;
    }
    if (field.kind !== "message" || field.repeated || field.mapKey !== undefined) return false;
    const packed = depth === 0 && field.typeName === ANY;
    const inner = packed ? payload : field.typeName;
    if (inner === undefined || !hasFields(inner)) return false;
    const { mask } = masks.get(name) ?? { mask: new Map() };
    masks.set(name, { mask, packed });
    // Beneath a field that is kept whole, the rest of the path is only checked.
    masks = mask === "all" ? new Map() : mask;
    type = inner;
  }
  return true;
}

/** The other well-known types are single values in a dump. */
function hasFields(type: string): boolean {
  return !type.startsWith("google.protobuf.") || type.endsWith(".Timestamp") || type.endsWith(".Duration");
}

export function applyMask(schema: Schema, message: UnknownMessage, masks: Mask): UnknownMessage {
  if (masks === "all") return message;
  const kept: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(message)) {
    const field = masks.get(name);
    if (field === undefined || value === undefined) continue;
    kept[name] = field.packed
      ? maskPacked(schema, value as Any, field.mask)
      : applyMask(schema, value as UnknownMessage, field.mask);
  }
  return kept;
}

function maskPacked(schema: Schema, any: Any, mask: Mask): Any {
  const type = typeNameOf(any.type_url);
  return schema.pack(type, applyMask(schema, schema.decode(type, any.value), mask));
}
