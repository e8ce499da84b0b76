import { readDataBytes } from "../schema/bounded-file.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { messageOf } from "../telemetry/logger.ts";

export const dataSourceSupport: SupportTable = {
  "envoy.config.core.v3.DataSource": {
    implemented: ["filename", "inline_bytes", "inline_string", "environment_variable"],
  },
};

export function readDataSource(proto: Message<"envoy.config.core.v3.DataSource">, at: FieldPath): Buffer {
  if (proto.filename !== undefined) {
    try {
      return readDataBytes(proto.filename);
    } catch (error) {
      throw at.field("filename").error(`cannot be read: ${messageOf(error)}`);
    }
  }
  if (proto.environment_variable !== undefined) {
    const value = process.env[proto.environment_variable];
    if (typeof value !== "string")
      throw at.field("environment_variable").error(`${proto.environment_variable} is not set`);
    return Buffer.from(value);
  }
  return proto.inline_bytes === undefined ? Buffer.from(proto.inline_string ?? "") : Buffer.from(proto.inline_bytes);
}
