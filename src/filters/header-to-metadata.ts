import type { HeaderSource } from "../http/head.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import { decodeBase64 } from "../match/base64.ts";
import { findCookie } from "../match/cookie.ts";
import { fromWireText, lowerAscii, toWireText } from "../match/wire-text.ts";
import { defineFilter } from "../registry/filter.ts";
import { parseHeaderName } from "../resources/header-edits.ts";
import { parseSubstitution } from "../resources/route-rewrite.ts";
import { MalformedMessageError } from "../schema/decode.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Json, Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";

const NAME = "envoy.filters.http.header_to_metadata";
const CONFIG = "envoy.extensions.filters.http.header_to_metadata.v3.Config";
const RULE = `${CONFIG}.Rule` as const;
const PAIR = `${CONFIG}.KeyValuePair` as const;
const LONGEST_VALUE = 8 * 1024 - 1;
const NUMBER = /^([+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|0x[\da-f]+)$/i;

type Rule = (head: HeaderSource, stream: StreamInfo) => void;
type Writer = (found: string, stream: StreamInfo) => void;
type Rules = Readonly<{ request: readonly Rule[]; response: readonly Rule[] }>;

/** Undefined when the wire text is not a value of the type. */
function convert(text: string, type: Message<typeof PAIR>["type"], schema: Schema): Json | undefined {
  if (type === "NUMBER") return NUMBER.test(text.trim()) && Number.isFinite(Number(text)) ? Number(text) : undefined;
  if (type !== "PROTOBUF_VALUE") return fromWireText(text);
  try {
    return schema.decode("google.protobuf.Value", Buffer.from(text, "latin1")) as Json;
  } catch (error) {
    if (error instanceof MalformedMessageError) return undefined;
    throw error;
  }
}

function parseWriter(proto: Message<typeof PAIR>, at: FieldPath): Writer {
  const { key = "", regex_value_rewrite, type, encode } = proto;
  const { schema } = at;
  const namespace = proto.metadata_namespace || NAME;
  const fixed = toWireText(proto.value ?? "");
  if (fixed && regex_value_rewrite) throw at.error("cannot have both value and regex_value_rewrite");
  const rewrite = regex_value_rewrite && parseSubstitution(regex_value_rewrite, at.field("regex_value_rewrite"));
  return (found, { metadata }) => {
    const text = fixed || (rewrite ? rewrite(found) : found);
    if (text.length > LONGEST_VALUE) return;
    const decoded = encode === "BASE64" ? decodeBase64(text)?.toString("latin1") : text;
    const value = decoded ? convert(decoded, type, schema) : undefined;
    if (value !== undefined) metadata.set(namespace, { ...metadata.get(namespace), [key]: value });
  };
}

function parseRule(proto: Message<typeof RULE>, at: FieldPath): Rule {
  const { header = "", cookie = "", on_header_present, on_header_missing, remove } = proto;
  if (!header === !cookie) throw at.error("needs exactly one of header and cookie");
  if (!on_header_present && !on_header_missing) throw at.error("needs on_header_present or on_header_missing");
  if (cookie && remove) throw at.field("remove").error("cannot go with cookie");
  if (on_header_missing && !on_header_missing.value) throw at.field("on_header_missing.value").error("is required");
  const present = on_header_present && parseWriter(on_header_present, at.field("on_header_present"));
  const missing = on_header_missing && parseWriter(on_header_missing, at.field("on_header_missing"));
  const name = cookie ? toWireText(cookie) : lowerAscii(toWireText(header));
  if (remove) parseHeaderName(header, at.field("header"));
  return (head, stream) => {
    const found = cookie ? findCookie(head.headers, name) || undefined : head.get(name);
    (found === undefined ? missing : present)?.(found ?? "", stream);
    if (remove) head.headers.delete(name);
  };
}

function parseRules(proto: Message<typeof CONFIG>, at: FieldPath): Rules {
  return {
    request: at.each("request_rules", proto.request_rules, parseRule),
    response: at.each("response_rules", proto.response_rules, parseRule),
  };
}

export const headerToMetadataFilter = defineFilter({
  name: NAME,
  runs: ["request"],
  support: {
    [CONFIG]: {
      implemented: ["request_rules", "response_rules"],
      inert: { stat_prefix: "Nuncio does not keep these stats" },
    },
    [RULE]: { implemented: ["header", "cookie", "on_header_present", "on_header_missing", "remove"] },
    [PAIR]: { implemented: ["metadata_namespace", "key", "value", "regex_value_rewrite", "type", "encode"] },
  },
  config: { type: CONFIG, parse: parseRules },
  override: {
    type: CONFIG,
    parse(proto, at): Rules {
      if (!proto.request_rules && !proto.response_rules) throw at.error("needs request_rules or response_rules");
      return parseRules(proto, at);
    },
  },
  create: ({ config, override: rules = config, stream }) => ({
    onRequestHeaders(head): void {
      for (const rule of rules.request) rule(head, stream);
    },
    onResponseHeaders(head): void {
      for (const rule of rules.response) rule(head, stream);
    },
  }),
});
