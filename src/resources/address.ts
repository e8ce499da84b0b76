import { isIP, SocketAddress } from "node:net";
import type { Address } from "../http/address.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const addressSupport: SupportTable = {
  "envoy.config.core.v3.Address": { implemented: ["socket_address", "pipe"] },
  "envoy.config.core.v3.SocketAddress": { implemented: ["address", "port_value"] },
  "envoy.config.core.v3.Pipe": { implemented: ["path"] },
};

export function parseAddress(proto: Message<"envoy.config.core.v3.Address"> | undefined, at: FieldPath): Address {
  if (proto?.pipe !== undefined) return Object.freeze({ kind: "pipe", path: proto.pipe.path ?? "" });
  if (proto?.socket_address === undefined) throw at.error("is required");
  const { address = "", port_value: port = 0 } = proto.socket_address;
  const family = isIP(address);
  if (family === 0) throw at.field("socket_address.address").error(`"${address}" is not an IP address`);
  // One spelling for each IPv6 address, so that addresses compare as text.
  const host = family === 4 ? address : new SocketAddress({ address, family: "ipv6" }).address;
  return Object.freeze({ kind: "ip", host, port });
}
