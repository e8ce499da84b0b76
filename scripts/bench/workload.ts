import { sendHttp1, sendHttp2, sendHttps } from "./client.ts";
import { LARGE_BODY, SMALL_BODY } from "./origin.ts";

export interface Workload {
  protocol: "http1" | "http2";
  /** Over HTTP/1.1, makes the client speak TLS. The check of the reply trusts this PEM certificate. */
  authority?: string;
  path: string;
  /** Requests in flight. */
  concurrency: number;
  /** Over HTTP/2, makes the request a POST. */
  post?: { headers: Record<string, string>; body: Buffer };
  reply: Buffer;
  /** Headers and trailers that the reply must have. */
  fields?: Record<string, string>;
}

export const SMALL_REPLIES: Workload = { protocol: "http1", path: "/", concurrency: 64, reply: SMALL_BODY };
export const LARGE_REPLIES: Workload = { protocol: "http1", path: "/large", concurrency: 16, reply: LARGE_BODY };

export async function checkReply(port: number, workload: Workload): Promise<void> {
  const { protocol, authority, path, post, reply, fields = {} } = workload;
  const got =
    protocol === "http1"
      ? await (authority ? sendHttps(port, path, authority) : sendHttp1(port, path))
      : await sendHttp2(port, { ":path": path, ":method": post ? "POST" : "GET", ...post?.headers }, post?.body);
  if (got.status !== 200 || !got.body.equals(reply)) {
    throw new Error(`wrong reply to ${path}: ${got.status} ${JSON.stringify(got.body.toString("latin1", 0, 200))}`);
  }
  for (const [name, value] of Object.entries(fields)) {
    if (got.fields[name] !== value) throw new Error(`the reply's ${name} is ${got.fields[name]}, not ${value}`);
  }
}
