import { statusNumber } from "../../resources/http-status.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";

export const RESOURCE_EXHAUSTED = 8;

/** As in Envoy, a status that is no error gives way to 429. */
export function parseRefusalStatus(proto: Message<"envoy.type.v3.HttpStatus"> | undefined, at: FieldPath): number {
  const status = statusNumber(proto, at.schema);
  return status >= 400 ? status : 429;
}
