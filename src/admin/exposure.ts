import type { IncomingHttpHeaders } from "node:http";
import { BlockList, isIP } from "node:net";
import { type Address, formatAddress } from "../http/address.ts";

/** What suggests that a browser sends this request for another site's page, if anything does. */
export function foreignSign(headers: IncomingHttpHeaders, overUnixSocket: boolean): string | undefined {
  const { host, origin, "sec-fetch-site": site } = headers;
  if (site !== undefined && site !== "same-origin" && site !== "none") return "Sec-Fetch-Site is not same-origin";
  if (origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`) {
    return "Origin is not this port";
  }
  // A site can point its own name at this address, and then passes both tests above. No browser opens a Unix socket.
  if (host === undefined || (overUnixSocket && origin === undefined) || isBeyondDns(host)) return undefined;
  return "Host must be an IP address or localhost";
}

function isBeyondDns(authority: string): boolean {
  const name = authority.replace(/:\d*$/, "").toLowerCase();
  return name === "localhost" || isIP(name.replace(/^\[(.*)\]$/, "$1")) !== 0;
}

/** Undefined if only this machine can reach the address. */
export function exposureWarning(address: Address): string | undefined {
  if (address.kind === "pipe") return undefined;
  const loopback = new BlockList();
  loopback.addSubnet("127.0.0.0", 8);
  loopback.addAddress("::1", "ipv6");
  if (loopback.check(address.host, isIP(address.host) === 6 ? "ipv6" : "ipv4")) return undefined;
  return `admin: ${formatAddress(address)} is not a loopback address, and whoever reaches it can use every admin route`;
}
