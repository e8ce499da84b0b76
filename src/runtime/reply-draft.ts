import { encodeGrpcMessage, grpcStatusOf } from "../http/grpc.ts";
import { ResponseHead } from "../http/head.ts";
import type { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { DownstreamProtocol } from "../resources/downstream-protocol.ts";
import type { LocalReplyConfig } from "../resources/local-reply-config.ts";
import type { Services } from "../telemetry/services.ts";

const PLAIN_TEXT = "text/plain";

/** A local reply on its way to being sent: route edits and `local_reply_config` change it in turn. */
export class ReplyDraft {
  readonly head: ResponseHead;
  private body: Buffer;
  private contentType = PLAIN_TEXT;

  constructor(
    private readonly reply: LocalReply,
    private readonly stream: StreamInfo,
    protocol: DownstreamProtocol,
  ) {
    this.head = new ResponseHead(reply.status);
    this.body = Buffer.from(reply.body);
    for (const [name, value] of reply.options.headers ?? []) this.head.headers.append(name.toLowerCase(), value);
    // After a bad request, HTTP/1 cannot be sure where the next one starts.
    if (reply.status === 400 && stream.protocol !== "HTTP/2" && !protocol.http1StreamErrorOnInvalidMessage) {
      this.head.headers.set("connection", "close");
    }
  }

  rewrite(config: LocalReplyConfig, services: Services): void {
    const { head, stream, body: original } = this;
    const { headers } = head;
    const originalType = headers.get("content-type");
    const scope = { stream, request: stream.request, response: head };
    const mapper = config.mappers.find(({ matches }) => matches(scope, services));
    if (mapper !== undefined) {
      const values = mapper.headers.map((addition) => addition.valueFor(headers, scope));
      for (const [place, addition] of mapper.headers.entries()) addition.write(headers, values[place]);
      head.status = mapper.status ?? head.status;
      this.body = mapper.body ?? original;
    }
    const format = mapper?.format ?? config.format;
    if (format !== undefined) {
      this.body = Buffer.from(format.render({ ...scope, localReplyBody: this.body.toString("latin1") }), "latin1");
      this.contentType = format.contentType;
    }
    // The old type described the old body.
    if (!this.body.equals(original) && headers.get("content-type") === originalType) headers.delete("content-type");
  }

  /** Completes the head, and gives the body if one is to follow. */
  finish(): Buffer | undefined {
    const { body } = this;
    const { headers } = this.head;
    const { request } = this.stream;
    if (this.stream.grpcClient) {
      this.shapeForGrpc();
      return undefined;
    }
    if (body.length === 0) {
      headers.delete("content-length");
      headers.delete("content-type");
      return undefined;
    }
    headers.set("content-length", String(body.length));
    if (!headers.has("content-type")) headers.set("content-type", this.contentType);
    return request.method === "HEAD" ? undefined : body;
  }

  /** A gRPC client gets the status and the text in a trailers-only response. */
  private shapeForGrpc(): void {
    const { head, body } = this;
    const { headers } = head;
    headers.set("content-type", "application/grpc");
    headers.delete("content-length");
    if (!headers.has("grpc-status")) {
      headers.set("grpc-status", String(this.reply.options.grpcStatus ?? grpcStatusOf(head.status)));
    }
    const message = this.contentType === "application/json" && body.at(-1) === 0x0a ? body.subarray(0, -1) : body;
    if (message.length > 0 && this.stream.request.method !== "HEAD")
      headers.set("grpc-message", encodeGrpcMessage(message));
    head.status = 200;
  }
}
