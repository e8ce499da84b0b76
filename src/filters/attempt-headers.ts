import { toWireText } from "../match/wire-text.ts";
import { defineFilter } from "../registry/filter.ts";
import { checkHeaderValue, parseHeaderName } from "../resources/header-edits.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";

const TYPE = "nuncio.filters.v1.AttemptHeaders";

interface AttemptHeader {
  readonly name: string;
  /** Literal text and placeholders, in order. */
  readonly parts: readonly string[];
  /** From 0 to 1. */
  readonly chance: number;
}

function parseHeaders(proto: Message<typeof TYPE>, at: FieldPath): readonly AttemptHeader[] {
  return at.each("headers", proto.headers, ({ name = "", value = "", percent = 100 }, at) => {
    if (!(percent >= 0 && percent <= 100)) throw at.field("percent").error(`must be from 0 to 100, got ${percent}`);
    checkHeaderValue(value, at.field("value"));
    return {
      name: parseHeaderName(name, at.field("name")),
      parts: toWireText(value).split(/(%NOW_MS%|%ATTEMPT%)/),
      chance: percent / 100,
    };
  });
}

export const attemptHeadersFilter = defineFilter({
  name: "nuncio.filters.http.attempt_headers",
  runs: ["request", "attempt"],
  support: {
    [TYPE]: { implemented: ["headers"] },
    "nuncio.filters.v1.AttemptHeaders.Header": { implemented: ["name", "value", "percent"] },
  },
  config: { type: TYPE, parse: parseHeaders },
  override: { type: TYPE, parse: parseHeaders },
  create: (context) => ({
    onRequestHeaders({ headers }) {
      const { clock, random } = context.services;
      const now = Math.floor(clock.now());
      const attempt = context.attempt?.number ?? 1;
      for (const { name, parts, chance } of context.override ?? context.config) {
        if (chance < 1 && random() >= chance) continue;
        let value = "";
        for (const part of parts) value += part === "%NOW_MS%" ? now : part === "%ATTEMPT%" ? attempt : part;
        headers.set(name, value);
      }
    },
  }),
});
