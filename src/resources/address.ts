import { isIP, SocketAddress } from "node:net";
import type { Address } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

/** Node would cut a longer path short in silence. */
const LONGEST_PATH = 107;

export const addressSupport: SupportTable = {
  "envoy.config.core.v3.Address": { implemented: ["socket_address", "pipe"] },
  "envoy.config.core.v3.SocketAddress": { implemented: ["address", "port_value", "ipv4_compat"] },
  "envoy.config.core.v3.Pipe": { implemented: ["path", "mode"] },
};

export function parseAddress(proto: Message<"envoy.config.core.v3.Address"> | undefined, at: FieldPath): Address {
  if (proto?.pipe !== undefined) return parsePipe(proto.pipe, at.field("pipe"));
  if (proto?.socket_address === undefined) throw at.error("is required");
  return parseSocketAddress(proto.socket_address, at.field("socket_address"));
}

export function parseSocketAddress(
  proto: Message<"envoy.config.core.v3.SocketAddress">,
  at: FieldPath,
): Extract<Address, { kind: "ip" }> {
  const { address = "", port_value: port = 0 } = proto;
  const family = isIP(address);
  if (family === 0) throw at.field("address").error(`"${address}" is not an IP address`);
  // One spelling for each IPv6 address, so that addresses compare as text.
  const host = family === 4 ? address : new SocketAddress({ address, family: "ipv6" }).address;
  const ipv4Compat = family === 6 && proto.ipv4_compat;
  return Object.freeze(ipv4Compat ? { kind: "ip", host, port, ipv4Compat } : { kind: "ip", host, port });
}

function parsePipe({ path = "", mode }: Message<"envoy.config.core.v3.Pipe">, at: FieldPath): Address {
  if (path.startsWith("@")) throw at.field("path").unsupported("an abstract socket");
  if (Buffer.byteLength(path) > LONGEST_PATH) throw at.field("path").error(`is longer than ${LONGEST_PATH} bytes`);
  return Object.freeze(mode ? { kind: "pipe", path, mode } : { kind: "pipe", path });
}
