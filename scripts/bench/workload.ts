import { sendHttp1, sendHttp2 } from "./client.ts";
import { SMALL_BODY } from "./origin.ts";

export interface Workload {
  protocol: "http1" | "http2";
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

export async function checkReply(port: number, { protocol, path, post, reply, fields = {} }: Workload): Promise<void> {
  const got =
    protocol === "http1"
      ? await sendHttp1(port, path)
      : await sendHttp2(port, { ":path": path, ":method": post ? "POST" : "GET", ...post?.headers }, post?.body);
  if (got.status !== 200 || !got.body.equals(reply)) {
    throw new Error(`wrong reply to ${path}: ${got.status} ${JSON.stringify(got.body.toString("latin1", 0, 200))}`);
  }
  for (const [name, value] of Object.entries(fields)) {
    if (got.fields[name] !== value) throw new Error(`the reply's ${name} is ${got.fields[name]}, not ${value}`);
  }
}
