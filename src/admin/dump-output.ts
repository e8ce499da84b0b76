import { type Any, typeUrlOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { DumpedConfig } from "./config-dump.ts";
import { paced } from "./pacing.ts";

function indented(value: unknown, depth: number): string {
  return JSON.stringify(value, null, 1).replaceAll("\n", `\n${" ".repeat(depth)}`);
}

/** Envoy's JSON, indented by one space as Envoy does, one entry at a time. */
export function* printDump(schema: Schema, configs: readonly DumpedConfig[]): Generator<string> {
  for (const [position, { type, summary, lists }] of configs.entries()) {
    const fields = { "@type": typeUrlOf(type), ...schema.toJson(type, summary()) };
    const lines = Object.entries(fields).map(([name, value]) => `\n   "${name}": ${indented(value, 3)}`);
    yield `${position === 0 ? '{\n "configs": [' : ","}\n  {${lines.join(",")}`;
    for (const { field, entryType, entries } of lists) {
      for (const [index, entry] of entries.entries()) {
        yield `${index === 0 ? `,\n   "${field}": [` : ","}\n    ${indented(schema.toJson(entryType, entry()), 4)}`;
      }
      yield "\n   ]";
    }
    yield "\n  }";
  }
  yield configs.length === 0 ? "{}\n" : "\n ]\n}\n";
}

/** Encoded messages, joined, decode as their merger, so each entry is encoded alone and then let go. */
function* encodePieces(schema: Schema, { type, summary, lists }: DumpedConfig): Generator<Uint8Array> {
  yield schema.encode(type, summary());
  for (const { field, entries } of lists) {
    for (const entry of entries) yield schema.encode(type, { [field]: [entry()] });
  }
}

export async function packDump(
  schema: Schema,
  configs: readonly DumpedConfig[],
  abandoned: () => boolean,
): Promise<Any[]> {
  const packed: Any[] = [];
  for await (const config of paced(configs, abandoned)) {
    const pieces: Uint8Array[] = [];
    for await (const piece of paced(encodePieces(schema, config), abandoned)) pieces.push(piece);
    packed.push({ type_url: typeUrlOf(config.type), value: Buffer.concat(pieces) });
  }
  return packed;
}
