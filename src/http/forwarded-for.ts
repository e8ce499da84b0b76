import { isIP, SocketAddress } from "node:net";
import type { Address } from "./address.ts";

/** An address that a header names. It has no port. */
export function addressFromHeader(text: string | undefined): Address | undefined {
  if (text === undefined) return undefined;
  const version = isIP(text);
  if (version === 0 || text.includes("%")) return undefined;
  const host = version === 4 ? text : new SocketAddress({ address: text, family: "ipv6" }).address;
  return { kind: "ip", host, port: 0 };
}

/** The entries of `x-forwarded-for`, from the client to the nearest proxy. */
export function forwardedHops(header: string | undefined): string[] {
  return header === undefined ? [] : header.split(",").map((hop) => hop.trim());
}
