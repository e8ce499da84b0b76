import { once } from "node:events";
import { chmodSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { createServer, type Server, type Socket } from "node:net";
import { type Address, formatAddress, isIpv6Only } from "../http/address.ts";
import { sniffProtocol } from "../http2/protocol-sniffer.ts";
import { messageOf } from "../telemetry/logger.ts";
import { exposureWarning } from "./exposure.ts";
import { HeadDeadline } from "./head-deadline.ts";
import { serveHttp } from "./http-routes.ts";
import { LogLevels } from "./log-levels.ts";
import type { AdminContext } from "./route.ts";
import type { RpcServer } from "./rpc-server.ts";

const MOST_CONNECTIONS = 512;
const HTTP_IDLE_TIMEOUT_MS = 300_000;

export interface AdminServer {
  /** With the port that was bound, where 0 was asked for. */
  readonly address: Address;
  close(): Promise<void>;
}

/** Serves HTTP/1.1 and gRPC on one port. */
export async function startAdminServer(options: AdminContext & Readonly<{ address: Address }>): Promise<AdminServer> {
  const { view, services } = options;
  const { clock, log } = services;
  const sockets = new Map<Socket, HeadDeadline>();
  const context = { ...options, logLevels: new LogLevels(log), startedAt: clock.monotonic() };
  const http = createHttpServer((request, response) => {
    const deadline = sockets.get(request.socket);
    deadline?.suspend();
    response.once("close", () => deadline?.resume());
    void serveHttp(request, response, context);
  });
  http.setTimeout(HTTP_IDLE_TIMEOUT_MS);
  let rpc: Promise<RpcServer> | undefined;

  async function serveRpc(socket: Socket): Promise<void> {
    try {
      rpc ??= import("./rpc-server.ts").then((module) => module.createRpcServer(view, log));
      const server = await rpc;
      if (!socket.destroyed) server.accept(socket);
    } catch (error) {
      log.error(`admin: cannot serve gRPC: ${messageOf(error)}`);
      socket.destroy();
    }
  }

  const listener = createServer({ noDelay: true }, (socket) => {
    const deadline = new HeadDeadline(socket, clock);
    sockets.set(socket, deadline);
    socket.on("error", (error) => log.debug(`admin connection: ${error.message}`));
    socket.on("close", () => sockets.delete(socket));
    sniffProtocol(socket, (protocol) => {
      if (protocol === "http2") {
        deadline.suspend();
        void serveRpc(socket);
      } else {
        http.emit("connection", socket);
        socket.resume();
      }
    });
  });
  listener.maxConnections = MOST_CONNECTIONS;
  const address = await listen(listener, options.address);
  const warning = exposureWarning(address);
  if (warning !== undefined) log.warn(warning);
  listener.on("error", (error) => log.warn(`admin: ${error.message}`));

  return {
    address,
    async close(): Promise<void> {
      const closed = new Promise((resolve) => listener.close(resolve));
      for (const socket of sockets.keys()) socket.destroy();
      const rpcServer = await rpc?.catch(() => undefined);
      rpcServer?.close();
      await closed;
    },
  };
}

async function listen(server: Server, address: Address): Promise<Address> {
  try {
    if (address.kind === "pipe") server.listen({ path: address.path });
    else server.listen({ host: address.host, port: address.port, ipv6Only: isIpv6Only(address) });
    if (server.listening && address.kind === "pipe" && address.mode !== undefined)
      chmodSync(address.path, address.mode);
    await once(server, "listening");
  } catch (error) {
    throw new Error(`admin: cannot listen on ${formatAddress(address)}: ${messageOf(error)}`, { cause: error });
  }
  const bound = server.address();
  return address.kind === "ip" && bound !== null && typeof bound === "object"
    ? { ...address, port: bound.port }
    : address;
}
