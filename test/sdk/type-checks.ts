// Compiled, and never run. Each expected error fails the compilation if it goes away.
import { defineFilter, protoFile } from "nuncio";
import { z } from "zod";
import type { Messages } from "../../examples/filters/refresh-token.proto.js";

const schema = z.object({ limit: z.number().default(1), key: z.string() });

defineFilter({
  name: "a",
  config: { type: "a.A", schema },
  override: { type: "a.B", schema: z.object({ off: z.boolean() }) },
  setup: async ({ limit }) => ({ left: limit }),
  create(context) {
    context.config.limit satisfies number;
    context.state.left satisfies number;
    context.override?.off satisfies boolean | undefined;
    context.attempt satisfies undefined;
    // @ts-expect-error: no such field
    context.config.other;
    // @ts-expect-error: not public
    context.services.chunkPool;
    // @ts-expect-error: not public
    context.stream.request.headers.fields;
    context.stream.request.headers.get("Authorization");
    context.stream.request.headers.get(context.config.key);
    return {};
  },
});

// @ts-expect-error: no such field
defineFilter({ name: "b", config: { type: "b.B", schema, sensitive: ["kee"] }, create: () => ({}) });

// @ts-expect-error: only reply() makes a reply
defineFilter({ name: "c", config: { type: "c.C" }, create: () => ({ onRequestHeaders: () => ({ status: 401 }) }) });

const file = protoFile<Messages>("refresh-token.proto");
// @ts-expect-error: no such message
file.message("example.Other");

defineFilter({
  name: "d",
  runs: ["attempt"],
  config: file.message("example.RefreshToken"),
  create({ config, attempt }) {
    config.cluster satisfies string;
    attempt.number satisfies number;
    // @ts-expect-error: it has no rule that requires it
    config.path satisfies string;
    return {};
  },
});
