import type { IncomingMessage, Server, ServerResponse } from "node:http";
import { createRequire } from "node:module";
import type { Socket } from "node:net";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { wantedUpgrades } from "../http1/connection-header.ts";
import type { Fault } from "../http1/message-parser.ts";
import type { Services } from "../telemetry/services.ts";
import type { DownstreamCodec, DownstreamConnection, ServiceSource } from "./downstream-codec.ts";
import { Http1Connection } from "./http1-connection.ts";
import { NodeRequest, NodeTunnelRequest } from "./http1-node-request.ts";
import { replyToFault } from "./http1-request.ts";

const require = createRequire(import.meta.url);

/** Node's parser takes callbacks in numbered slots. No event tells when a head begins. */
interface NodeParser {
  [slot: number]: () => void;
  readonly constructor: { readonly kOnMessageBegin: number };
  readonly incoming: IncomingMessage | null;
}

type ParsedSocket = Socket & { readonly parser?: NodeParser | null };
type ParseError = NodeJS.ErrnoException & { readonly reason?: string };

/** HTTP/1.1, parsed by Node servers that never listen and are handed their sockets. They write nothing. */
export class NodeHttp1Codec implements DownstreamCodec {
  /** By limit on the size of a head, which Node fixes for each server. */
  private readonly servers = new Map<number, Server>();
  private readonly connections = new WeakMap<Socket, Http1Connection>();

  constructor(private readonly services: Services) {}

  accept(socket: ParsedSocket, info: ConnectionInfo, source: ServiceSource): DownstreamConnection {
    const connection = new Http1Connection(socket, info, source, this.services);
    this.connections.set(socket, connection);
    const { maxHeaderBytes } = connection.limits;
    const server = this.servers.get(maxHeaderBytes) ?? this.createParserServer(maxHeaderBytes);
    this.servers.set(maxHeaderBytes, server);
    server.emit("connection", socket);
    // Node starts reading on this event, which comes a tick late: after a pause, it would read without limit.
    socket.on("resume", () => socket.readableFlowing === false && socket.emit("pause"));
    const { parser } = socket;
    if (parser) parser[parser.constructor.kOnMessageBegin] = (): void => connection.onHeadStart();
    return connection;
  }

  private createParserServer(maxHeaderBytes: number): Server {
    const { connections } = this;
    const http = require("node:http") as typeof import("node:http");
    const server = http.createServer({
      IncomingMessage: messageClass(http.IncomingMessage, connections),
      requestTimeout: 0,
      headersTimeout: 0,
      keepAliveTimeout: 0,
      maxHeaderSize: maxHeaderBytes + 1,
      requireHostHeader: false,
      insecureHTTPParser: false,
    });
    // Past its own limit, Node would drop headers in silence.
    server.maxHeadersCount = 0;
    const onRequest = (message: IncomingMessage, response: ServerResponse): void =>
      connections.get(message.socket)?.onRequest(new NodeRequest(message, response));
    const onTunnel = (message: IncomingMessage, _socket: unknown, early: Buffer): void =>
      connections.get(message.socket)?.onRequest(new NodeTunnelRequest(message, early));
    server.on("request", onRequest).on("checkExpectation", onRequest).on("checkContinue", onRequest);
    server.on("upgrade", onTunnel).on("connect", onTunnel);
    server.on("clientError", (error: ParseError, duplex) => {
      const socket = duplex as ParsedSocket;
      if (!error.code?.startsWith("HPE_") || error.code === "HPE_INVALID_EOF_STATE") socket.destroy();
      // Whatever follows a request that asked to close is ignored.
      else if (error.code !== "HPE_CLOSED_CONNECTION") {
        connections.get(socket)?.onFault(replyToFault(faultOf(error)), socket.parser?.incoming?.complete === false);
      }
    });
    return server;
  }
}

/** Node stops parsing a connection when `upgrade` is true, so it has to be false for an offer that is declined. */
function messageClass(
  base: typeof IncomingMessage,
  connections: WeakMap<Socket, Http1Connection>,
): typeof IncomingMessage {
  return class extends base {
    declare private offered: boolean | null;

    get upgrade(): boolean {
      if (!this.offered) return false;
      const options = connections.get(this.socket)?.limits.http1;
      return this.method === "CONNECT" || (!!options && wantedUpgrades(this.headers.upgrade ?? "", options) !== "");
    }

    set upgrade(offered: boolean | null) {
      this.offered = offered;
    }
  };
}

function faultOf({ code, reason = "" }: ParseError): Fault {
  if (code === "HPE_HEADER_OVERFLOW") return "too large";
  const isCoding = code === "HPE_INVALID_TRANSFER_ENCODING" && !reason.includes("Content-Length");
  return isCoding ? "unsupported coding" : "malformed";
}
