import type { MethodDefinition } from "@grpc/grpc-js";
import { grpcMethod } from "../schema/grpc-method.ts";
import type { Message } from "../schema/message.ts";
import type { Schema } from "../schema/schema.ts";

export type DumpRequest = Message<"nuncio.admin.v1.ConfigDumpRequest">;
export type DumpResponse = Message<"envoy.admin.v3.ConfigDump">;
export type DumpChunk = Message<"nuncio.admin.v1.ConfigDumpChunk">;

export function configDumpMethod(schema: Schema): MethodDefinition<DumpRequest, DumpResponse> {
  return grpcMethod(
    schema,
    "/nuncio.admin.v1.ConfigDumpService/GetConfigDump",
    "nuncio.admin.v1.ConfigDumpRequest",
    "envoy.admin.v3.ConfigDump",
    { requestStream: false, responseStream: false },
  );
}

export function streamDumpMethod(schema: Schema): MethodDefinition<DumpRequest, DumpChunk> {
  return grpcMethod(
    schema,
    "/nuncio.admin.v1.ConfigDumpService/StreamConfigDump",
    "nuncio.admin.v1.ConfigDumpRequest",
    "nuncio.admin.v1.ConfigDumpChunk",
    { requestStream: false, responseStream: true },
  );
}
