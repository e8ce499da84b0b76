import { encodeGrpcMessage, GRPC_PREFIX_BYTES, grpcStatusOf } from "../../http/grpc.ts";
import type { RequestHead, ResponseHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { NOT_FIELD_TEXT, TOKEN } from "../../http1/syntax.ts";
import { defineFilter, type FilterHooks } from "../../registry/filter.ts";
import { isGrpcResponse } from "./frames.ts";
import { WebTextDecoder, WebTextEncoder } from "./web-text.ts";

const GRPC_WEB = "envoy.extensions.filters.http.grpc_web.v3.GrpcWeb";
const TRAILERS_FLAG = 0x80;
const LONGEST_ERROR_TEXT = 16_384;
const EMPTY = Buffer.alloc(0);
const BAD_TEXT = new LocalReply(400, "Bad gRPC-web request, invalid base64 data.", {
  details: "grpc_base_64_decode_failed",
});

const isBinary = (type?: string): boolean => type === "application/grpc-web" || type === "application/grpc-web+proto";
const isText = (type?: string): boolean =>
  type === "application/grpc-web-text" || type === "application/grpc-web-text+proto";

function carriesFrames(head: ResponseHead): boolean {
  if (isGrpcResponse(head)) return true;
  return head.status === 200 && isBinary(head.headers.get("content-type")?.split(";")[0]?.trim().toLowerCase());
}

/** Throws on a trailer that could break out of its line, which no codec can see once it is in the body. */
function trailersFrame(trailers: HeaderMap): Buffer {
  let text = "";
  for (const [name, value] of trailers) {
    if (!TOKEN.test(name) || NOT_FIELD_TEXT.test(value)) throw new Error("invalid trailer");
    text += `${name}:${value}\r\n`;
  }
  const frame = Buffer.allocUnsafe(GRPC_PREFIX_BYTES + text.length);
  frame.writeUInt8(TRAILERS_FLAG);
  frame.writeUInt32BE(text.length, 1);
  frame.write(text, GRPC_PREFIX_BYTES, "latin1");
  return frame;
}

function moveIntoHead(body: Buffer, { status, headers }: ResponseHead): Buffer {
  headers.set("grpc-status", String(grpcStatusOf(status)));
  headers.set("grpc-message", encodeGrpcMessage(body));
  headers.set("content-length", "0");
  return EMPTY;
}

class GrpcWebBridge implements FilterHooks {
  onRequestChunk?: (chunk: Buffer, end: boolean) => Buffer | LocalReply;
  onResponseChunk?: (chunk: Buffer, end: boolean) => Buffer;
  onResponseBody?: (body: Buffer, head: ResponseHead) => Buffer;
  onResponseTrailers?: (trailers: HeaderMap) => Buffer;
  /** Undefined for a request that is not gRPC-Web. */
  private answerIn: "binary" | "text" | undefined = undefined;

  onRequestHeaders({ path, headers }: RequestHead): void {
    const type = headers.get("content-type");
    if (path === "" || !(isBinary(type) || isText(type))) return;
    this.answerIn = isText(headers.get("accept")) ? "text" : "binary";
    headers.delete("content-length");
    headers.set("content-type", "application/grpc");
    headers.set("te", "trailers");
    headers.set("grpc-accept-encoding", "identity");
    if (!isText(type)) return;
    const decoder = new WebTextDecoder();
    this.onRequestChunk = (chunk, end): Buffer | LocalReply => decoder.decode(chunk, end) ?? BAD_TEXT;
  }

  onResponseHeaders(head: ResponseHead, end: boolean): void {
    if (this.answerIn === undefined) return;
    const framed = carriesFrames(head);
    const asText = this.answerIn === "text";
    head.headers.set("content-type", asText ? "application/grpc-web-text+proto" : "application/grpc-web+proto");
    if (end) return;
    if (!framed) {
      this.reportBodyAsError();
      return;
    }
    // Trailers and base64 both lengthen the body.
    head.headers.delete("content-length");
    if (asText) {
      const encoder = new WebTextEncoder();
      this.onResponseChunk = (chunk, last): Buffer => encoder.encode(chunk, last);
      this.onResponseTrailers = (trailers): Buffer => Buffer.from(trailersFrame(trailers).toString("base64"));
    } else this.onResponseTrailers = trailersFrame;
  }

  /** A body that is not gRPC, such as an error page, means nothing to the client except as `grpc-message`. */
  private reportBodyAsError(): void {
    let room = LONGEST_ERROR_TEXT;
    this.onResponseChunk = (chunk): Buffer => {
      const kept = chunk.subarray(0, room);
      room -= kept.length;
      return kept;
    };
    this.onResponseBody = moveIntoHead;
  }
}

export const grpcWebFilter = defineFilter({
  name: "envoy.filters.http.grpc_web",
  runs: ["request"],
  support: { [GRPC_WEB]: { implemented: [] } },
  config: { type: GRPC_WEB, parse: () => ({}) },
  create: () => new GrpcWebBridge(),
});
