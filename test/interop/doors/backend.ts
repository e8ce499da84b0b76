import { once } from "node:events";
import { createServer, type IncomingHttpHeaders, type ServerHttp2Session, type ServerHttp2Stream } from "node:http2";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { onTestFinished } from "vitest";

const FRAME_HEADER_BYTES = 5;

const isGrpc = (headers: IncomingHttpHeaders) => headers["content-type"]?.startsWith("application/grpc") ?? false;

/** An HTTP/2 server that answers plain requests and unary gRPC calls with its name, until the current test ends. */
export class Backend {
  port = 0;
  received: { headers: IncomingHttpHeaders; body: string }[] = [];
  /** What to do with the next requests, in place of answering. */
  script: ("fail" | "hang")[] = [];
  readonly #name: string;
  readonly #sessions = new Set<ServerHttp2Session>();
  readonly #server = createServer();

  constructor(name: string) {
    this.#name = name;
  }

  async start() {
    this.#server.on("session", (session) => this.#sessions.add(session));
    this.#server.on("stream", (stream, headers) => this.#serve(stream, headers).catch(() => stream.destroy()));
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    this.port = (this.#server.address() as AddressInfo).port;
    onTestFinished(() => this.stop());
    return this;
  }

  stop() {
    this.#server.close();
    for (const session of this.#sessions) session.destroy();
  }

  async #serve(stream: ServerHttp2Stream, headers: IncomingHttpHeaders) {
    // Reading the stream itself to its end would destroy it.
    const bytes = await buffer(stream.on("error", () => {}).iterator({ destroyOnReturn: false }));
    const grpc = isGrpc(headers);
    this.received.push({ headers, body: bytes.subarray(grpc ? FRAME_HEADER_BYTES : 0).toString() });
    const step = this.script.shift();
    if (step === "hang") return;
    if (step === "fail") {
      const failure = grpc ? { "content-type": "application/grpc", "grpc-status": 14 } : { ":status": 503 };
      stream.respond(failure, { endStream: true });
    } else if (grpc) {
      stream.respond({ "content-type": "application/grpc" }, { waitForTrailers: true });
      stream.once("wantTrailers", () => stream.sendTrailers({ "grpc-status": 0 }));
      stream.end(Buffer.concat([Buffer.from([0, 0, 0, 0, this.#name.length]), Buffer.from(this.#name)]));
    } else {
      stream.respond();
      stream.end(this.#name);
    }
  }
}
