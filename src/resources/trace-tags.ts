import { valueAt } from "../match/metadata-matcher.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import { ConfigError, formatPath } from "../schema/config-error.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { Reader } from "../telemetry/format-operators.ts";
import { type Format, parseFormat } from "../telemetry/format-string.ts";
import type { CustomTags } from "../telemetry/tracing/settings.ts";

const TAG = "envoy.type.tracing.v3.CustomTag";
const ONLY_DEFAULT = "this metadata is not read, so the tag has its default value";

type TagProto = Message<typeof TAG>;

export const traceTagsSupport: SupportTable = {
  [TAG]: {
    implemented: ["tag", "literal", "environment", "request_header", "metadata", "value"],
    inert: { value_type: "every attribute is a string" },
  },
  [`${TAG}.Literal` as const]: { implemented: ["value"] },
  [`${TAG}.Environment` as const]: { implemented: ["name", "default_value"] },
  [`${TAG}.Header` as const]: { implemented: ["name", "default_value"] },
  [`${TAG}.Metadata` as const]: { implemented: ["kind", "metadata_key", "default_value"] },
  "envoy.type.metadata.v3.MetadataKind": {
    implemented: ["request", "route"],
    inert: { cluster: ONLY_DEFAULT, host: ONLY_DEFAULT },
  },
};

/** Tracing cannot change where a request goes, so a part of it that cannot be used does not cost the resource. */
export function orInert<Parsed>(at: FieldPath, parse: () => Parsed): Parsed | undefined {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    const place = formatPath(error.path).slice(at.toString().length + 1);
    at.inert(place === "" ? error.problem : `${place}: ${error.problem}`);
    return undefined;
  }
}

export function parseSpanText(text: string | undefined, at: FieldPath): Format | undefined {
  return text ? orInert(at, () => parseFormat(text, at, { missing: "-" })) : undefined;
}

export function parseCustomTags(protos: readonly TagProto[] | undefined, at: FieldPath): CustomTags {
  return new Map(at.each("custom_tags", protos, (proto, at) => [toWireText(proto.tag ?? ""), parseTag(proto, at)]));
}

function parseTag({ literal, environment, request_header, metadata, value }: TagProto, at: FieldPath): Reader {
  const fallback = toWireText((environment ?? request_header ?? metadata)?.default_value ?? "");
  if (request_header !== undefined) {
    const name = lowerAscii(request_header.name ?? "");
    return ({ request }) => request.get(name) ?? fallback;
  }
  if (metadata !== undefined) {
    const read = parseMetadataTag(metadata);
    return (scope) => read(scope) ?? fallback;
  }
  const format = parseSpanText(value, at.field("value"));
  if (format !== undefined) return (scope) => format.render(scope);
  const fixed = environment === undefined ? literal?.value : process.env[environment.name ?? ""];
  const text = typeof fixed === "string" ? toWireText(fixed) : fallback;
  return () => text;
}

function parseMetadataTag({ kind = {}, metadata_key = {} }: NonNullable<TagProto["metadata"]>): Reader {
  const { key: namespace = "", path = [] } = metadata_key;
  const keys = path.map(({ key = "" }) => key);
  return ({ stream }) => {
    const source = kind.request ? stream.metadata : kind.route && stream.route?.metadata;
    const value = valueAt(source?.get(namespace), keys);
    if (value === undefined || value === null) return undefined;
    return toWireText(typeof value === "string" ? value : JSON.stringify(value));
  };
}
