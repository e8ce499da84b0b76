import { randomBytes, randomInt, randomUUID } from "node:crypto";
import { once } from "node:events";
import { type Agent, type IncomingHttpHeaders, request } from "node:http";
import { type ClientHttp2Session, connect } from "node:http2";
import { text } from "node:stream/consumers";
import type { SoakConfig } from "./config.ts";
import { expectSame, inTime, WrongReply } from "./ledger.ts";

const HEADERS_FRAME = 1;

interface Reply {
  status: number | undefined;
  headers: IncomingHttpHeaders;
  body: string;
}

export type Send = (path: string, body: string) => Promise<Reply>;

export function http1Sender(port: number, agent: Agent & { protocol?: string }): Send {
  return async (path, body) => {
    const sent = request({ host: "127.0.0.1", port, path, method: "POST", agent, protocol: agent.protocol });
    const [response] = await once(sent.on("error", () => {}).end(body), "response");
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  };
}

/** Keeps one connection, and makes another when that one is drained or lost. */
export class Http2Client {
  /** Requests that had not left this process when a GOAWAY came, and so took the next connection. */
  moved = 0;
  #session: ClientHttp2Session | undefined;

  constructor(
    private readonly origin: string,
    private readonly ca: string,
  ) {}

  get session(): ClientHttp2Session {
    if (!this.#session || this.#session.closed || this.#session.destroyed)
      this.#session = connect(this.origin, { ca: this.ca }).on("error", () => {});
    return this.#session;
  }

  readonly send: Send = async (path, sent) => {
    const reply = await this.#sendOnce(path, sent);
    if (reply) return reply;
    this.moved++;
    return (await this.#sendOnce(path, sent)) ?? Promise.reject(new Error("two connections would not send it"));
  };

  /** Gives nothing if Node drops the request unsent, as it does at any GOAWAY, and reports as REFUSED_STREAM. */
  async #sendOnce(path: string, sent: string): Promise<Reply | undefined> {
    const stream = this.session.request({ ":method": "POST", ":path": path });
    let headers: IncomingHttpHeaders = {};
    stream.on("response", (received) => {
      headers = received;
    });
    let unsent = false;
    stream.on("frameError", (type) => {
      unsent ||= type === HEADERS_FRAME;
    });
    try {
      const body = await text(stream.end(sent));
      if (stream.rstCode) throw new Error(`reset with code ${stream.rstCode}`);
      return { status: Number(headers[":status"]), headers, body };
    } catch (error) {
      if (unsent) return undefined;
      throw error;
    }
  }

  close(): void {
    this.#session?.destroy();
  }
}

export const stampsIn = (header: unknown): string[] => String(header).split(/, ?/);

/** Sends a request like no other, and checks that the reply is to it and came by a route that the config had. */
export async function checkedRequest(send: Send, config: SoakConfig): Promise<void> {
  const route = randomInt(2) ? "/a" : "/b";
  const path = `${route}/${randomUUID()}`;
  const sent = randomBytes(randomInt(1, randomInt(50) ? 1000 : 100_000)).toString("hex");
  const { status, headers, body } = await inTime(send(path, sent));
  if (!status) throw new Error("cut");
  if (status === 503 || status === 502) throw new Error(`status ${status}: ${body}`);
  if (status !== 200) throw new WrongReply(`status ${status}`);
  expectSame("path", headers["x-seen-path"], path);
  expectSame("body", body.slice(2), sent);
  const stamps = stampsIn(headers["x-stamp"]);
  expectSame("filters", stampsIn(headers["x-seen-stamp"]).reverse().join(), stamps.join());
  expectSame("cluster or backend", config.everRouted(route, stamps[0] ?? "", body.slice(0, 2)), true);
}
