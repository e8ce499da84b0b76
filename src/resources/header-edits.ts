import { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import { TOKEN } from "../http1/syntax.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import { isSecretHeader } from "../schema/redact.ts";
import type { SupportTable } from "../schema/support.ts";
import type { FormatScope } from "../telemetry/format-operators.ts";
import { type Format, parseFormat } from "../telemetry/format-string.ts";

export const headerEditsSupport: SupportTable = {
  "envoy.config.core.v3.HeaderValueOption": { implemented: ["header", "append", "append_action", "keep_empty_value"] },
  "envoy.config.core.v3.HeaderValue": { implemented: ["key", "value"] },
};

type HeaderValueOption = Message<"envoy.config.core.v3.HeaderValueOption">;
type AppendAction = NonNullable<HeaderValueOption["append_action"]>;
type Direction = "request" | "response";

export interface HeaderEdits {
  apply(headers: HeaderMap, stream: StreamInfo): void;
}

/** Control characters other than tab. A line break would start another header. */
const UNSENDABLE = /[^\t -~\u0080-\uffff]/g;

/** Envoy keeps these on one line, so appending to one joins the values with a comma. */
const SINGLE_LINE: ReadonlySet<string> = new Set([
  "accept",
  "accept-encoding",
  "authorization",
  "cache-control",
  "content-encoding",
  "content-type",
  "date",
  "location",
  "origin",
  "referer",
  "server",
  "user-agent",
  "vary",
  "via",
  "x-forwarded-for",
  "x-forwarded-host",
  "x-forwarded-proto",
  "x-request-id",
]);

/** The lower-case name of a header that config may add or remove. */
export function parseHeaderName(name: string, at: FieldPath): string {
  const lower = name.toLowerCase();
  if (lower.startsWith(":") || lower === "host") throw at.error("pseudo-headers and host may not be modified");
  if (!TOKEN.test(name)) throw at.error("is not a valid header name");
  return lower;
}

export function checkHeaderValue(value: string, at: FieldPath): void {
  if (value.search(UNSENDABLE) >= 0) throw at.error("must not contain a line break or other control character");
}

/** One `HeaderValueOption`. */
export class HeaderAddition {
  readonly overwrites: boolean;
  private readonly name: string;
  private readonly action: AppendAction;
  private readonly format: Format;
  private readonly keepEmpty: boolean;
  private readonly singleLine: boolean;

  constructor(proto: HeaderValueOption, at: FieldPath) {
    const { key = "", value = "" } = proto.header ?? {};
    const header = at.field("header");
    this.name = parseHeaderName(key, header.field("key"));
    checkHeaderValue(value, header.field("value"));
    this.format = parseFormat(value, header.field("value"), { secret: isSecretHeader(this.name) });
    this.action = parseAction(proto, at);
    this.overwrites = this.action === "OVERWRITE_IF_EXISTS" || this.action === "OVERWRITE_IF_EXISTS_OR_ADD";
    this.keepEmpty = proto.keep_empty_value ?? false;
    this.singleLine = SINGLE_LINE.has(this.name);
  }

  /** The value to write, or nothing if these headers are to be left alone. */
  valueFor(headers: HeaderMap, scope: FormatScope): string | undefined {
    if (this.action === "ADD_IF_ABSENT" && headers.has(this.name)) return undefined;
    if (this.action === "OVERWRITE_IF_EXISTS" && !headers.has(this.name)) return undefined;
    const value = this.format.literal ?? this.format.render(scope).replace(UNSENDABLE, " ");
    return value === "" && !this.keepEmpty ? undefined : value;
  }

  write(headers: HeaderMap, value: string | undefined): void {
    if (value === undefined) return;
    if (this.overwrites) {
      headers.set(this.name, value);
    } else if (this.singleLine) {
      const existing = headers.get(this.name) ?? "";
      headers.set(this.name, existing === "" || value === "" ? existing + value : `${existing},${value}`);
    } else {
      headers.append(this.name, value);
    }
  }
}

function parseAction(proto: HeaderValueOption, at: FieldPath): AppendAction {
  const action = proto.append_action ?? "APPEND_IF_EXISTS_OR_ADD";
  if (proto.append === undefined) return action;
  if (action !== "APPEND_IF_EXISTS_OR_ADD") throw at.error("append and append_action must not both be set");
  return proto.append ? action : "OVERWRITE_IF_EXISTS_OR_ADD";
}

/** Formats read the headers under edit, which may be an attempt's copy and not the stream's own. */
function scopeOf(headers: HeaderMap, stream: StreamInfo, direction: Direction): FormatScope {
  const { request, response } = stream;
  if (direction === "response") return { stream, request, response: new ResponseHead(response?.status ?? 0, headers) };
  return { stream, request: new RequestHead(request.method, request.scheme, request.authority, request.path, headers) };
}

/**
 * The `<direction>_headers_to_add` and `<direction>_headers_to_remove` fields of the message at `at`. Envoy's order
 * holds: remove, work out every value, overwrite, then append.
 */
export function parseHeaderEdits(
  toAdd: readonly HeaderValueOption[] | undefined,
  toRemove: readonly string[] | undefined,
  at: FieldPath,
  direction: Direction,
): HeaderEdits | undefined {
  const removals = at.each(`${direction}_headers_to_remove`, toRemove, parseHeaderName);
  const additions = at
    .each(`${direction}_headers_to_add`, toAdd, (proto, at) => new HeaderAddition(proto, at))
    .toSorted((a, b) => Number(b.overwrites) - Number(a.overwrites));
  if (removals.length === 0 && additions.length === 0) return undefined;
  return {
    apply(headers, stream) {
      for (const name of removals) headers.delete(name);
      const scope = scopeOf(headers, stream, direction);
      const values = additions.map((addition) => addition.valueFor(headers, scope));
      for (let place = 0; place < values.length; place++) additions[place]?.write(headers, values[place]);
    },
  };
}
