/** Only listening uses `ipv4Compat` (an IPv6 socket takes IPv4 clients too) and `mode` (the file's permissions). */
export type Address =
  | Readonly<{ kind: "ip"; host: string; port: number; ipv4Compat?: true }>
  | Readonly<{ kind: "pipe"; path: string; mode?: number }>;

/** Both ends of a request that came on no socket. Envoy too names the loopback address. */
export const THIS_PROCESS: Address = Object.freeze({ kind: "ip", host: "127.0.0.1", port: 0 });

/** `1.2.3.4:80`, `[::1]:80` or the path of a Unix socket. */
export function formatAddress(address: Address): string {
  if (address.kind === "pipe") return address.path;
  return address.host.includes(":") ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}

/** As in Envoy, a socket on an IPv6 address takes IPv4 clients only with `ipv4_compat`. */
export function isIpv6Only(address: Address): boolean {
  return address.kind === "ip" && address.host.includes(":") && !address.ipv4Compat;
}

/** Port 0 leaves the choice to the system. */
export function hasAnyPort(address: Address): boolean {
  return address.kind === "ip" && address.port === 0;
}
