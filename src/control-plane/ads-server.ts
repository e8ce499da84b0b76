import { EventEmitter, once } from "node:events";
import { type Server, ServerCredentials, type ServerDuplexStream, status } from "@grpc/grpc-js";
import { formatAddress } from "../http/address.ts";
import { systemClock, type Timer } from "../http/clock.ts";
import { Schema } from "../schema/schema.ts";
import {
  adsMethod,
  type DeltaRequest,
  type DeltaResponse,
  type DiscoveryRequest,
  type DiscoveryResponse,
  deltaMethod,
} from "../xds/ads-method.ts";
import { AGGREGATED_SERVICE, TYPE_SERVICES } from "../xds/discovery-services.ts";
import { createGrpcServer } from "../xds/grpc-server.ts";
import { type Answer, ClientStream, type ServedStream } from "./client-stream.ts";
import { DeltaClientStream } from "./delta-client-stream.ts";
import { encodeResource, type ServedResource } from "./served-resource.ts";
import { Snapshot } from "./snapshot.ts";

const REQUESTS_KEPT = 200;
const MAX_REQUEST_BYTES = 64 * 1024 * 1024;
const HEARTBEATS_PER_TTL = 3;

interface AdsServerEvents {
  ack: [Answer];
  nack: [Answer];
  answer: [Answer];
}

interface AdsServerOptions {
  readonly host?: string;
  readonly port?: number;
  /** For resources that hold a plug-in's types. */
  readonly schema?: Schema;
}

/** Offers one set of resources to every client, over ADS and the per-type services, in both variants. */
export class AdsServer extends EventEmitter<AdsServerEvents> {
  /** The latest requests of all state-of-the-world clients, oldest first. */
  readonly requests: DiscoveryRequest[] = [];
  readonly deltaRequests: DeltaRequest[] = [];
  private readonly streams = new Map<EventEmitter, ServedStream<never>>();
  /** The latest answer to the current version of each type. */
  private readonly answers = new Map<string, Answer>();
  private snapshot = new Snapshot([]);
  private heartbeat: Timer | undefined;

  private constructor(
    private readonly server: Server,
    private readonly schema: Schema,
    readonly port: number,
  ) {
    super();
    for (const service of [AGGREGATED_SERVICE, ...TYPE_SERVICES.values()]) {
      server.addService(
        { stream: adsMethod(schema, service), delta: deltaMethod(schema, service) },
        {
          stream: (call: ServerDuplexStream<DiscoveryRequest, DiscoveryResponse>) =>
            this.accept(call, new ClientStream(schema, (response) => call.write(response)), this.requests),
          delta: (call: ServerDuplexStream<DeltaRequest, DeltaResponse>) =>
            this.accept(call, new DeltaClientStream((response) => call.write(response)), this.deltaRequests),
        },
      );
    }
  }

  /** Listens on loopback and on a free port, unless told otherwise. */
  static async start(options: AdsServerOptions = {}): Promise<AdsServer> {
    const { host = "127.0.0.1", port = 0, schema = new Schema() } = options;
    // Channelz stays on: without it, forceShutdown leaves open connections alone.
    const server = createGrpcServer({ "grpc.max_receive_message_length": MAX_REQUEST_BYTES });
    const address = formatAddress({ kind: "ip", host, port });
    const boundPort = await new Promise<number>((resolve, reject) => {
      server.bindAsync(address, ServerCredentials.createInsecure(), (error, bound) => {
        if (error === null) resolve(bound);
        else reject(new Error(`cannot listen on ${address}: ${error.message}`));
      });
    });
    return new AdsServer(server, schema, boundPort);
  }

  /** Replaces everything with these resources, each in proto JSON with an "@type". If it throws, nothing changed. */
  set(resources: readonly unknown[]): void {
    this.setEncoded(resources.map((json) => encodeResource(this.schema, json)));
  }

  setEncoded(resources: readonly ServedResource[]): void {
    const previous = this.snapshot;
    this.snapshot = new Snapshot(resources);
    for (const { typeName, version } of this.answers.values()) {
      if (version !== this.versionOf(typeName)) this.answers.delete(typeName);
    }
    for (const typeName of this.snapshot.typesChangedSince(previous)) {
      for (const stream of this.streams.values()) stream.push(typeName, this.snapshot);
    }
    if (this.snapshot.shortestTtlMs !== previous.shortestTtlMs) this.sendHeartbeats();
  }

  versionOf(typeName: string): string {
    return this.snapshot.of(typeName).version;
  }

  /** Resolves once a client has answered the current version of a type, at once if one has already. */
  async answered(typeName: string): Promise<Answer> {
    for (;;) {
      const answer = this.answers.get(typeName);
      if (answer !== undefined) return answer;
      await once(this, "answer");
    }
  }

  /** Ends every stream with an error and forgets its answers. Clients are free to reconnect. */
  dropStreams(): void {
    for (const call of this.streams.keys()) call.emit("error", { code: status.UNAVAILABLE, details: "stream dropped" });
    this.streams.clear();
    this.answers.clear();
  }

  async close(): Promise<void> {
    this.heartbeat?.cancel();
    this.streams.clear();
    this.server.forceShutdown();
  }

  private sendHeartbeats(): void {
    this.heartbeat?.cancel();
    const { shortestTtlMs } = this.snapshot;
    if (shortestTtlMs === Infinity) return;
    for (const stream of this.streams.values()) stream.sendHeartbeats(this.snapshot);
    this.heartbeat = systemClock.after(shortestTtlMs / HEARTBEATS_PER_TTL, () => this.sendHeartbeats());
  }

  private accept<Request, Response>(
    call: ServerDuplexStream<Request, Response>,
    stream: ServedStream<Request>,
    requests: Request[],
  ): void {
    this.streams.set(call, stream);
    call.on("cancelled", () => this.streams.delete(call));
    call.on("end", () => {
      this.streams.delete(call);
      call.end();
    });
    call.on("data", (request: Request) => {
      if (!this.streams.has(call)) return;
      if (requests.push(request) > REQUESTS_KEPT) requests.shift();
      const answer = stream.receive(request, this.snapshot);
      if (answer === undefined) return;
      if (answer.version === this.versionOf(answer.typeName)) this.answers.set(answer.typeName, answer);
      this.emit(answer.error === undefined ? "ack" : "nack", answer);
      this.emit("answer", answer);
    });
  }
}
