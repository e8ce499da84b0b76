import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type LogFilter, parseLogFilter } from "../telemetry/log-filter.ts";
import { type BodyFormat, parseBodyFormat } from "./body-format.ts";
import { readDataSource } from "./data-source.ts";
import { HeaderAddition } from "./header-edits.ts";

const CONFIG = "envoy.extensions.filters.network.http_connection_manager.v3.LocalReplyConfig";
const MAPPER = "envoy.extensions.filters.network.http_connection_manager.v3.ResponseMapper";

interface ReplyMapper {
  readonly matches: LogFilter;
  readonly status: number | undefined;
  readonly body: Buffer | undefined;
  /** Those that overwrite come first. */
  readonly headers: readonly HeaderAddition[];
  readonly format: BodyFormat | undefined;
}

export interface LocalReplyConfig {
  /** The first that matches applies. */
  readonly mappers: readonly ReplyMapper[];
  readonly format: BodyFormat | undefined;
}

export const localReplySupport: SupportTable = {
  [CONFIG]: { implemented: ["mappers", "body_format"] },
  [MAPPER]: { implemented: ["filter", "status_code", "body", "body_format_override", "headers_to_add"] },
};

export function parseLocalReplyConfig(proto: Message<typeof CONFIG>, at: FieldPath): LocalReplyConfig {
  return Object.freeze({
    mappers: at.each("mappers", proto.mappers, parseMapper),
    format: proto.body_format && parseBodyFormat(proto.body_format, at.field("body_format")),
  });
}

function parseMapper(proto: Message<typeof MAPPER>, at: FieldPath): ReplyMapper {
  return Object.freeze({
    matches: parseLogFilter(proto.filter ?? {}, at.field("filter")),
    status: proto.status_code,
    body: proto.body && readDataSource(proto.body, at.field("body")),
    headers: at
      .each("headers_to_add", proto.headers_to_add, (header, at) => new HeaderAddition(header, at))
      .toSorted((a, b) => Number(b.overwrites) - Number(a.overwrites)),
    format: proto.body_format_override && parseBodyFormat(proto.body_format_override, at.field("body_format_override")),
  });
}
