import { once } from "node:events";
import { chmodSync } from "node:fs";
import { lstat, unlink } from "node:fs/promises";
import { connect, createServer, type Server, type Socket } from "node:net";
import { type Address, formatAddress, isIpv6Only } from "../http/address.ts";
import { messageOf } from "../telemetry/logger.ts";

/** Resolves once the server accepts connections, and rejects with a reason that names the address. */
export async function bind(
  address: Address,
  onConnection: (socket: Socket) => void,
  pauseOnConnect = false,
): Promise<Server> {
  const server = createServer({ allowHalfOpen: true, noDelay: true, pauseOnConnect }, onConnection);
  try {
    if (address.kind === "pipe") {
      await removeStaleSocketFile(address.path);
      server.listen({ path: address.path, exclusive: true });
      if (server.listening && address.mode !== undefined) chmodSync(address.path, address.mode);
    } else {
      // As in Envoy, an IPv6 address takes no IPv4 clients unless told to.
      // The kernel lowers the backlog to its own limit.
      server.listen({ host: address.host, port: address.port, ipv6Only: isIpv6Only(address), backlog: 65535 });
    }
    await once(server, "listening");
  } catch (error) {
    server.close();
    throw new Error(`cannot bind ${formatAddress(address)}: ${messageOf(error)}`);
  }
  return server;
}

/** The address with the port that the system chose, if it was asked to. */
export function boundAddress(server: Server, requested: Address): Address {
  const bound = server.address();
  return requested.kind === "ip" && typeof bound === "object" && bound ? { ...requested, port: bound.port } : requested;
}

/** A process that was killed leaves its socket file behind. Any other file, and a live socket, is left alone. */
async function removeStaleSocketFile(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isSocket()) return;
  const probe = connect({ path });
  try {
    await once(probe, "connect");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") await unlink(path);
  } finally {
    probe.destroy();
  }
}

/** Whether a socket that is bound to an address can take on the options of another spelling of it. */
export function canBecome(bound: Address, wanted: Address): boolean {
  if (bound.kind === "ip") return wanted.kind === "ip" && bound.ipv4Compat === wanted.ipv4Compat;
  return wanted.kind === "pipe" && (wanted.mode !== undefined || bound.mode === undefined);
}

/** Whether one address is a wildcard that may cover the other. */
export function overlap(a: Address, b: Address): boolean {
  if (a.kind !== "ip" || b.kind !== "ip" || a.port !== b.port) return false;
  return [a.host, b.host].some((host) => host === "0.0.0.0" || host === "::");
}
