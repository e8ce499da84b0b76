import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { filter } from "./config.ts";
import { until } from "./until.ts";

const LOGGERS = "envoy.extensions.access_loggers";

const logFormat = (format) =>
  typeof format === "string"
    ? { text_format_source: { inline_string: `${format}\n` } }
    : format && { json_format: format };

/** `format` is the text of a line, an object for JSON, or nothing for the default. */
export const fileLog = (path, format, fields) =>
  filter("file", `${LOGGERS}.file.v3.FileAccessLog`, { path, log_format: logFormat(format) }, fields);

export const streamLog = (stream, format) =>
  filter("stream", `${LOGGERS}.stream.v3.${stream}AccessLog`, { log_format: logFormat(format) });

export const linesOf = (path) => (existsSync(path) ? readFileSync(path, "utf8").split("\n").slice(0, -1) : []);

/** A path in a folder that lasts as long as the test. `lines` waits for at least that many. */
export function logFile() {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-log-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const path = join(folder, "access.log");
  const lines = (count) => until(() => linesOf(path).length >= count && linesOf(path));
  return { folder, path, lines, json: async (count) => (await lines(count)).map((line) => JSON.parse(line)) };
}
