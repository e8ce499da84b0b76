import { encodeGrpcMessage, grpcStatusOf, isGrpcRequest } from "../http/grpc.ts";
import { type RequestHead, ResponseHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import type { LocalReply } from "../http/local-reply.ts";

export interface RenderedReply {
  readonly head: ResponseHead;
  readonly body: Buffer | undefined;
}

/** A gRPC client gets the status and the text in a trailers-only response. */
export function renderReply({ status, body: text, options }: LocalReply, request: RequestHead): RenderedReply {
  const body = Buffer.from(text);
  const headers = new HeaderMap();
  for (const [name, value] of options.headers ?? []) headers.append(name.toLowerCase(), value);
  if (isGrpcRequest(request)) {
    headers.set("content-type", "application/grpc");
    headers.set("grpc-status", String(options.grpcStatus ?? grpcStatusOf(status)));
    if (body.length > 0) headers.set("grpc-message", encodeGrpcMessage(body));
    return { head: new ResponseHead(200, headers), body: undefined };
  }
  if (body.length > 0) {
    headers.set("content-length", String(body.length));
    if (!headers.has("content-type")) headers.set("content-type", "text/plain");
  }
  return {
    head: new ResponseHead(status, headers),
    body: body.length > 0 && request.method !== "HEAD" ? body : undefined,
  };
}
