import { LocalReply } from "../http/local-reply.ts";
import { fieldProblem, isFinalStatus } from "./check-edits.ts";

declare const made: unique symbol;

/** Returned from a hook, it answers the request. */
export interface Reply {
  readonly [made]: "by reply()";
}

export interface ReplyOptions {
  readonly headers?: Readonly<Record<string, string | readonly string[]>>;
  /** For a gRPC request. Derived from the HTTP status when absent. */
  readonly grpcStatus?: number;
}

/** A response made by the filter. A gRPC request gets it in gRPC's shape. */
export function reply(status: number, body: string | Buffer = "", options: ReplyOptions = {}): Reply {
  if (!isFinalStatus(status)) {
    throw new RangeError("the status of a reply must be from 200 to 599");
  }
  if (typeof body !== "string" && !Buffer.isBuffer(body)) {
    throw new TypeError("the body of a reply must be a string or a Buffer");
  }
  const headers = Object.entries(options.headers ?? {}).flatMap(([name, values]) =>
    [values].flat().map((value) => [name.toLowerCase(), String(value)] as const),
  );
  for (const [name, value] of headers) {
    const problem = fieldProblem(name, value);
    if (problem !== undefined) throw new TypeError(`in a reply, ${problem}`);
  }
  return new LocalReply(status, body, { headers, grpcStatus: options.grpcStatus }) as unknown as Reply;
}
