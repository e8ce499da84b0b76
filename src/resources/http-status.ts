import type { Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";

/** The enum's numbers are the status codes. Gives 0 for none. */
export function statusNumber(status: Message<"envoy.type.v3.HttpStatus"> | undefined, schema: Schema): number {
  const code = status?.code ?? "Empty";
  // A peer may send a status that the enum has no name for.
  if (typeof code === "number") return code;
  return schema.describe("envoy.type.v3.HttpStatus").fields[0]?.enum?.numbers.get(code) ?? 0;
}
