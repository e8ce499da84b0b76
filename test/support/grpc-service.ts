import { createServer } from "node:http2";
import { Schema } from "../../src/schema/schema.ts";

const schema = new Schema();

/**
 * A unary gRPC server, not yet listening, that speaks in proto JSON. `answer` gives `{ message }`, `{ grpcStatus }` or
 * `{ hang: true }`.
 */
function unaryServer(requestType, responseType, answer) {
  return createServer(async (incoming, response) => {
    const chunks = await incoming.toArray().catch(() => undefined);
    if (chunks === undefined) return;
    const request = schema.toJson(requestType, schema.decode(requestType, Buffer.concat(chunks).subarray(5)));
    const { message = {}, grpcStatus = 0, hang } = answer(request, incoming.headers) ?? {};
    if (hang) return;
    const bytes = schema.encode(responseType, schema.fromJson(responseType, message));
    const prefix = Buffer.alloc(5);
    prefix.writeUInt32BE(bytes.length, 1);
    response.setHeader("content-type", "application/grpc");
    response.addTrailers({ "grpc-status": String(grpcStatus) });
    response.end(grpcStatus === 0 ? Buffer.concat([prefix, bytes]) : "");
  });
}

export const rateLimitServer = (answer) =>
  unaryServer("envoy.service.ratelimit.v3.RateLimitRequest", "envoy.service.ratelimit.v3.RateLimitResponse", answer);

export const authorizationServer = (answer) =>
  unaryServer("envoy.service.auth.v3.CheckRequest", "envoy.service.auth.v3.CheckResponse", answer);
