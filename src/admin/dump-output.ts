import { fieldNamed } from "../schema/descriptor.ts";
import { type Any, typeUrlOf } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";
import type { Steps } from "../schema/steps.ts";
import type { DumpedConfig, Piece } from "./config-dump.ts";
import { asField, indented, printLarge, redactLarge } from "./dump-large.ts";
import { runPaced } from "./pacing.ts";

/** Envoy's JSON, indented by one space as Envoy does, one entry at a time. */
export function* printDump(schema: Schema, configs: readonly DumpedConfig[]): Generator<string> {
  for (const [position, config] of configs.entries()) {
    yield `${position === 0 ? '{\n "configs": [' : ","}\n  `;
    yield* printConfig(schema, config);
  }
  yield configs.length === 0 ? "{}\n" : "\n ]\n}\n";
}

function* printConfig(schema: Schema, { type, summary, lists }: DumpedConfig): Generator<string> {
  const leading = { "@type": typeUrlOf(type) };
  const content = summary();
  // A section has either lists or a resource of its own, so a large summary is the whole config.
  if (content instanceof Uint8Array) return yield* printLarge(schema, type, content, 2, leading);
  yield indented({ ...leading, ...schema.toJson(type, content) }, 2).slice(0, -"\n  }".length);
  for (const { field, entryType, entries } of lists) {
    for (const [index, piece] of entries.entries()) {
      const opening = index === 0 ? `,\n   "${field}": [\n    ` : ",\n    ";
      const entry = piece();
      if (entry instanceof Uint8Array) {
        yield opening;
        yield* printLarge(schema, entryType, entry, 4);
      } else {
        yield opening + indented(schema.toJson(entryType, entry), 4);
      }
    }
    yield "\n   ]";
  }
  yield "\n  }";
}

function* encodePiece(schema: Schema, type: string, piece: Piece): Steps<Uint8Array> {
  yield;
  const content = piece();
  return content instanceof Uint8Array ? yield* redactLarge(schema, type, content) : schema.encode(type, content);
}

function* packInSteps(schema: Schema, configs: readonly DumpedConfig[]): Steps<Any[]> {
  const packed: Any[] = [];
  for (const { type, summary, lists } of configs) {
    const pieces = [yield* encodePiece(schema, type, summary)];
    for (const { field, entryType, entries } of lists) {
      const { number } = fieldNamed(schema.describe(type), field);
      for (const entry of entries) pieces.push(asField(number, yield* encodePiece(schema, entryType, entry)));
    }
    packed.push({ type_url: typeUrlOf(type), value: Buffer.concat(pieces) });
  }
  return packed;
}

export async function packDump(
  schema: Schema,
  configs: readonly DumpedConfig[],
  abandoned: () => boolean,
): Promise<Any[]> {
  return (await runPaced(packInSteps(schema, configs), abandoned)) ?? [];
}
