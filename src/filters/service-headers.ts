import { toWireText } from "../match/wire-text.ts";
import type { Message } from "../schema/message.ts";

export type Header = readonly [name: string, value: string];

/** The headers that frame a message. Only the codecs know their right values. */
const FRAMING: ReadonlySet<string> = new Set(["content-length", "transfer-encoding"]);

export function isFraming(name: string): boolean {
  return FRAMING.has(name);
}

/** A header that a gRPC service asks for. Throws if it could not be sent as one header. */
export function readServiceHeader({
  key = "",
  value = "",
  raw_value,
}: Message<"envoy.config.core.v3.HeaderValue"> = {}): Header {
  const text = raw_value === undefined ? toWireText(value) : Buffer.from(raw_value).toString("latin1");
  if (!/^:?[\w!#$%&'*+.^`|~-]+$/.test(key) || /[^\t -~\u0080-\u00ff]/.test(text)) {
    throw new InvalidHeaderError("the service sent an invalid header");
  }
  return [key.toLowerCase(), text];
}

export class InvalidHeaderError extends Error {}

/** Whether a service's header may be added to a message as it stands. */
export function isOrdinary([name]: Header): boolean {
  return !name.startsWith(":") && name !== "host" && !isFraming(name);
}
