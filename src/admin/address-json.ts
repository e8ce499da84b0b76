import type { Address } from "../http/address.ts";
import type { Message } from "../schema/message.ts";

/** Both the message and its JSON. */
export function addressOf(address: Address): Message<"envoy.config.core.v3.Address"> {
  if (address.kind === "pipe") return { pipe: { path: address.path } };
  return { socket_address: { address: address.host, port_value: address.port } };
}
