import { ConfigError } from "../schema/config-error.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { AccessLog } from "../telemetry/access-log/access-log.ts";
import { STDERR, STDOUT } from "../telemetry/access-log/log-file.ts";
import { escapeLogJson } from "../telemetry/format-escape.ts";
import { parseJsonFormat } from "../telemetry/format-json.ts";
import { parseFormat } from "../telemetry/format-string.ts";
import { parseLogFilter } from "../telemetry/log-filter.ts";
import { readDataSource } from "./data-source.ts";

const ACCESS_LOG = "envoy.config.accesslog.v3.AccessLog";
const FILE_LOG = "envoy.extensions.access_loggers.file.v3.FileAccessLog";
const STDOUT_LOG = "envoy.extensions.access_loggers.stream.v3.StdoutAccessLog";
const STDERR_LOG = "envoy.extensions.access_loggers.stream.v3.StderrAccessLog";
const FORMAT = "envoy.config.core.v3.SubstitutionFormatString";

const DEFAULT_FORMAT =
  '[%START_TIME%] "%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%" %RESPONSE_CODE% %RESPONSE_FLAGS% ' +
  '%BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% "%REQ(X-FORWARDED-FOR)%" ' +
  '"%REQ(USER-AGENT)%" "%REQ(X-REQUEST-ID)%" "%REQ(:AUTHORITY)%" "%UPSTREAM_HOST%"\n';

/** Why the options that ask for further lines are inert. */
export const LOGGED_AT_END = "a line is written only at the end";

export const accessLogSupport: SupportTable = {
  [ACCESS_LOG]: { implemented: ["name", "filter", "typed_config"] },
  [FILE_LOG]: { implemented: ["path", "format", "json_format", "typed_json_format", "log_format"] },
  [STDOUT_LOG]: { implemented: ["log_format"] },
  [STDERR_LOG]: { implemented: ["log_format"] },
  [FORMAT]: { implemented: [], inert: { formatters: "every operator that Nuncio has is built in" } },
};

/** A logger cannot change where a request goes, so one that cannot be used is inert. `at` is the list's path. */
export function parseAccessLogs(
  protos: readonly Message<typeof ACCESS_LOG>[] | undefined,
  at: FieldPath,
): readonly AccessLog[] {
  return (protos ?? []).flatMap((proto, index) => {
    try {
      return parseAccessLog(proto, at.index(index));
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      at.index(index).inert(`this logger writes nothing: ${error.problem}`);
      return [];
    }
  });
}

function parseAccessLog({ typed_config: any, filter }: Message<typeof ACCESS_LOG>, logAt: FieldPath): AccessLog {
  const at = logAt.field("typed_config");
  if (any === undefined) throw at.error("it has no typed_config");
  const typeName = at.typeOf(any);
  const logger = (path: string, render: AccessLog["render"]): AccessLog =>
    Object.freeze({ path, render, filter: filter && parseLogFilter(filter, logAt.field("filter")) });
  if (typeName === STDOUT_LOG || typeName === STDERR_LOG) {
    const { log_format = {} } = at.unpack(any, typeName);
    return logger(typeName === STDOUT_LOG ? STDOUT : STDERR, parseLogFormat(log_format, at.field("log_format")));
  }
  if (typeName !== FILE_LOG) throw at.unsupported(typeName);
  const { path = "", log_format, format, json_format, typed_json_format } = at.unpack(any, FILE_LOG);
  if (log_format !== undefined) return logger(path, parseLogFormat(log_format, at.field("log_format")));
  return logger(path, parseLogFormat({ text_format: format, json_format: json_format ?? typed_json_format }, at));
}

function parseLogFormat(proto: Message<typeof FORMAT>, at: FieldPath): AccessLog["render"] {
  const { json_format, text_format, text_format_source, omit_empty_values = false } = proto;
  if (json_format !== undefined) {
    const render = parseJsonFormat(json_format, at.field("json_format"), omit_empty_values, true);
    return (scope) => escapeLogJson(render(scope));
  }
  const text = text_format_source
    ? readDataSource(text_format_source, at.field("text_format_source")).toString()
    : text_format || DEFAULT_FORMAT;
  return parseFormat(text, at, { missing: omit_empty_values ? "" : "-", forLog: true }).render;
}
