import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseJsonFormat } from "../telemetry/format-json.ts";
import type { FormatScope } from "../telemetry/format-operators.ts";
import { parseFormat } from "../telemetry/format-string.ts";
import { readDataSource } from "./data-source.ts";
import { checkHeaderValue } from "./header-edits.ts";

export interface BodyFormat {
  readonly contentType: string;
  /** Gives wire text. */
  render(scope: FormatScope): string;
}

export const bodyFormatSupport: SupportTable = {
  "envoy.config.core.v3.SubstitutionFormatString": {
    implemented: ["text_format", "text_format_source", "json_format", "omit_empty_values", "content_type"],
    inert: { json_format_options: "properties are always sorted" },
  },
};

export function parseBodyFormat(
  proto: Message<"envoy.config.core.v3.SubstitutionFormatString">,
  at: FieldPath,
): BodyFormat {
  const { json_format, text_format = "", text_format_source, omit_empty_values = false, content_type } = proto;
  checkHeaderValue(content_type ?? "", at.field("content_type"));
  if (json_format !== undefined) {
    const render = parseJsonFormat(json_format, at.field("json_format"), omit_empty_values);
    return { contentType: content_type ?? "application/json", render };
  }
  const textAt = at.field(text_format_source === undefined ? "text_format" : "text_format_source");
  const text = text_format_source === undefined ? text_format : readDataSource(text_format_source, textAt).toString();
  const { render } = parseFormat(text, textAt, { missing: omit_empty_values ? "" : "-" });
  return { contentType: content_type ?? "text/plain", render };
}
