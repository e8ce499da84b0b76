import type { MethodDefinition } from "@grpc/grpc-js";
import type { Message, TypeName } from "./message.ts";
import type { Schema } from "./schema.ts";

type Streaming = Readonly<{ requestStream: boolean; responseStream: boolean }>;

/** Describes an RPC to grpc-js, for a client or a server. The path has the form "/package.Service/Method". */
export function grpcMethod<Request extends TypeName, Response extends TypeName>(
  schema: Schema,
  path: string,
  requestType: Request,
  responseType: Response,
  { requestStream, responseStream }: Streaming,
): MethodDefinition<Message<Request>, Message<Response>> {
  return {
    path,
    requestStream,
    responseStream,
    requestSerialize: (request) => asBuffer(schema.encode(requestType, request)),
    requestDeserialize: (bytes) => schema.decode(requestType, bytes),
    responseSerialize: (response) => asBuffer(schema.encode(responseType, response)),
    responseDeserialize: (bytes) => schema.decode(responseType, bytes),
  };
}

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
