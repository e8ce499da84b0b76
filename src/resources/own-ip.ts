import { networkInterfaces } from "node:os";

/** The address by which Envoy names itself in `x-forwarded-for`. */
export function findOwnIp(): string {
  const all = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return all.find(({ family, internal }) => family === "IPv4" && !internal)?.address ?? "127.0.0.1";
}
