import type { Socket } from "node:net";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { wantedUpgrades } from "../http1/connection-header.ts";
import type { Fault } from "../http1/message-parser.ts";
import { RequestParser, type RequestSink } from "../http1/request-parser.ts";
import { type ByteConsumer, SocketReader } from "../http1/socket-reader.ts";
import type { Services } from "../telemetry/services.ts";
import type { DownstreamCodec, DownstreamConnection, ServiceSource } from "./downstream-codec.ts";
import { Http1Connection } from "./http1-connection.ts";
import type { ParsedRequest } from "./http1-exchange.ts";
import { replyToFault } from "./http1-request.ts";

/** Reading goes on this far behind a request, or into a paused body, so as to notice a client that leaves. */
const MOST_BACKLOG_BYTES = 16 * 1024;

/** HTTP/1.1, read by our own parser. */
export class NativeHttp1Codec implements DownstreamCodec {
  constructor(private readonly services: Services) {}

  accept(socket: Socket, info: ConnectionInfo, source: ServiceSource): DownstreamConnection {
    return new RequestReader(socket, info, source, this.services).start();
  }
}

/** Finds a connection's requests one at a time: what follows a request waits, unparsed, until it is answered. */
class RequestReader implements ByteConsumer, RequestSink {
  private readonly input: SocketReader;
  private readonly connection: Http1Connection;
  private readonly parser: RequestParser;
  /** The request that is being served. The body of one that has been answered is thrown away. */
  private request: NativeRequest | undefined = undefined;
  private readonly backlog: Buffer[] = [];
  private backlogBytes = 0;
  private bodyPaused = false;
  private bytesSincePause = 0;
  private socketPaused = false;
  private headAnnounced = false;

  constructor(socket: Socket, info: ConnectionInfo, source: ServiceSource, services: Services) {
    this.input = new SocketReader(socket, services.readBuffer, services.chunkPool, this);
    this.connection = new Http1Connection(this.input.socket, info, source, services);
    this.parser = new RequestParser(this, this.connection.limits.maxHeaderBytes);
  }

  start(): Http1Connection {
    this.input.start();
    return this.connection;
  }

  onBytes(bytes: Buffer, length: number): void {
    const reached = this.backlogBytes > 0 ? 0 : this.parse(bytes, length);
    if (reached === length) return;
    this.backlog.push(this.input.keep(bytes, reached, length));
    this.backlogBytes += length - reached;
    this.regulate();
  }

  takesUpgrade(offer: string): boolean {
    return wantedUpgrades(offer, this.connection.limits.http1) !== "";
  }

  onRequest(method: string, target: string, version: string, fields: string[], tunnel: boolean): void {
    this.headAnnounced = false;
    this.parser.held = true;
    this.request = new NativeRequest(this, method, target, version, fields, this.parser.sentNames, tunnel);
    this.connection.onRequest(this.request);
  }

  onBody(bytes: Buffer, from: number, to: number): void {
    this.request?.onChunk?.(this.input.keep(bytes, from, to));
    if (!this.bodyPaused) return;
    this.bytesSincePause += to - from;
    this.regulate();
  }

  onEnd(trailers: readonly string[]): void {
    if (this.request === undefined) return;
    this.parser.held = true;
    this.request.onEnd?.(trailers);
  }

  onFault(fault: Fault, inBody: boolean): void {
    this.connection.onFault(replyToFault(fault), inBody);
  }

  pauseBody(paused: boolean): void {
    this.bodyPaused = paused;
    if (!paused) this.bytesSincePause = 0;
    this.regulate();
  }

  /** Lets the parser go on, though never inside this call. */
  proceed(): void {
    this.parser.held = false;
    if (this.backlogBytes > 0) process.nextTick(this.parseBacklog);
  }

  release(): void {
    this.request = undefined;
    this.pauseBody(false);
    this.proceed();
  }

  private parse(bytes: Buffer, length: number): number {
    this.parser.keepsNames = this.connection.limits.http1.preserveCase !== undefined;
    const reached = this.parser.feed(bytes, 0, length);
    if (this.parser.inHead && !this.headAnnounced) {
      this.headAnnounced = true;
      this.connection.onHeadStart();
    }
    return reached;
  }

  private readonly parseBacklog = (): void => {
    const { backlog } = this;
    for (let bytes = backlog[0]; bytes !== undefined && !this.parser.held; bytes = backlog[0]) {
      const reached = this.parse(bytes, bytes.length);
      this.backlogBytes -= reached;
      if (reached === bytes.length) backlog.shift();
      else backlog[0] = bytes.subarray(reached);
    }
    this.regulate();
  };

  private regulate(): void {
    const paused = this.bytesSincePause + this.backlogBytes > MOST_BACKLOG_BYTES;
    if (paused === this.socketPaused) return;
    this.socketPaused = paused;
    if (paused) this.input.socket.pause();
    else this.input.socket.resume();
  }
}

class NativeRequest implements ParsedRequest {
  onChunk: ((chunk: Buffer) => void) | undefined = undefined;
  onEnd: ((trailers: readonly string[]) => void) | undefined = undefined;

  constructor(
    private readonly reader: RequestReader,
    readonly method: string,
    readonly target: string,
    readonly version: string,
    readonly fields: readonly string[],
    readonly sentNames: readonly string[] | undefined,
    readonly tunnel: boolean,
  ) {}

  readBody(onChunk: (chunk: Buffer) => void, onEnd: (trailers: readonly string[]) => void): void {
    this.onChunk = onChunk;
    this.onEnd = onEnd;
    this.reader.proceed();
  }

  pause(): void {
    this.reader.pauseBody(true);
  }

  resume(): void {
    this.reader.pauseBody(false);
  }

  release(): void {
    this.reader.release();
  }
}
