import type { Socket } from "node:net";
import type { Timer } from "../http/clock.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { sniffProtocol } from "../http2/protocol-sniffer.ts";
import type { Services } from "../telemetry/services.ts";
import type { DownstreamCodec, DownstreamConnection, ServiceSource } from "./downstream-codec.ts";
import { NativeHttp1Codec } from "./http1-native-codec.ts";
import { NodeHttp1Codec } from "./http1-node-codec.ts";
import { Http2Codec } from "./http2-codec.ts";

/** Gives each socket to the codec that its listener names, or to the one that its first bytes call for. */
export class DetectingCodec implements DownstreamCodec {
  private readonly http1: DownstreamCodec;
  private readonly http2: DownstreamCodec;

  constructor(private readonly services: Services) {
    this.http1 = services.http1Codec === "node" ? new NodeHttp1Codec(services) : new NativeHttp1Codec(services);
    this.http2 = new Http2Codec(services);
  }

  accept(socket: Socket, info: ConnectionInfo, source: ServiceSource): DownstreamConnection {
    const { codec, idleTimeoutMs, maxConnectionDurationMs } = source.service.settings.protocol;
    if (codec !== "AUTO") return this.start(codec === "HTTP2" ? "http2" : "http1", socket, info, source);
    if (info.tls?.alpn === "h2") return this.start("http2", socket, info, source);

    let connection: DownstreamConnection | undefined;
    const close = (): void => void socket.destroy();
    const patience = Math.min(idleTimeoutMs, maxConnectionDurationMs);
    const timer: Timer | undefined = patience < Infinity ? this.services.clock.after(patience, close) : undefined;
    const stopWaiting = (): void => timer?.cancel();
    socket.on("error", close).on("end", close).on("close", stopWaiting);
    sniffProtocol(socket, (protocol) => {
      stopWaiting();
      socket.off("end", close).off("close", stopWaiting);
      connection = this.start(protocol, socket, info, source);
    });
    socket.resume();
    return { drain: (): void => (connection ? connection.drain() : close()) };
  }

  private start(
    protocol: "http1" | "http2",
    socket: Socket,
    info: ConnectionInfo,
    source: ServiceSource,
  ): DownstreamConnection {
    const connection = this[protocol].accept(socket, info, source);
    // An HTTP/2 session resumes the socket when it is ready to read.
    if (protocol === "http1") socket.resume();
    return connection;
  }
}
