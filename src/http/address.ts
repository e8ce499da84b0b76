export type Address = Readonly<{ kind: "ip"; host: string; port: number }> | Readonly<{ kind: "pipe"; path: string }>;

/** `1.2.3.4:80`, `[::1]:80` or the path of a Unix socket. */
export function formatAddress(address: Address): string {
  if (address.kind === "pipe") return address.path;
  return address.host.includes(":") ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}
