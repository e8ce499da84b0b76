import { once } from "node:events";
import { type ClientRequest, type IncomingHttpHeaders, type IncomingMessage, request } from "node:http";
import { connect, type OutgoingHttpHeaders } from "node:http2";
import { get } from "node:https";
import { buffer } from "node:stream/consumers";

const LIMIT_MS = 60_000;

export interface Reply {
  status: number;
  /** Headers and trailers together. */
  fields: IncomingHttpHeaders;
  body: Buffer;
}

export function sendHttp1(port: number, path: string, method = "GET", body?: string): Promise<Reply> {
  const sent = request({ host: "127.0.0.1", port, path, method, agent: false, signal: AbortSignal.timeout(LIMIT_MS) });
  return replyTo(sent.end(body));
}

export function sendHttps(port: number, path: string, ca: string): Promise<Reply> {
  return replyTo(get({ host: "127.0.0.1", port, path, ca, agent: false, signal: AbortSignal.timeout(LIMIT_MS) }));
}

async function replyTo(sent: ClientRequest): Promise<Reply> {
  const [response] = (await once(sent, "response")) as [IncomingMessage];
  return { status: response.statusCode ?? 0, fields: response.headers, body: await buffer(response) };
}

export async function sendHttp2(port: number, headers: OutgoingHttpHeaders, body?: Buffer): Promise<Reply> {
  // A session's error also fails its stream.
  const session = connect(`http://127.0.0.1:${port}`).on("error", () => {});
  try {
    const stream = session.request(headers, { endStream: !body, signal: AbortSignal.timeout(LIMIT_MS) });
    const fields: IncomingHttpHeaders = {};
    for (const event of ["response", "trailers"]) stream.on(event, (received) => Object.assign(fields, received));
    if (body) stream.end(body);
    const received = await buffer(stream);
    return { status: Number(fields[":status"]), fields, body: received };
  } finally {
    session.destroy();
  }
}

/** The status of a GET, or 0 while nothing listens. */
export function statusOf(port: number, path: string): Promise<number> {
  return sendHttp1(port, path).then(
    (reply) => reply.status,
    () => 0,
  );
}
