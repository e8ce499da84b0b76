import type { MethodDefinition } from "@grpc/grpc-js";
import { grpcMethod } from "../../schema/grpc-method.ts";
import type { Message } from "../../schema/message.ts";
import type { Schema } from "../../schema/schema.ts";
import type { ExplainRequest } from "./question.ts";

export type ExplainResponse = Message<"nuncio.admin.v1.ExplainResponse">;

export function explainMethod(schema: Schema): MethodDefinition<ExplainRequest, ExplainResponse> {
  return grpcMethod(
    schema,
    "/nuncio.admin.v1.ExplainService/Explain",
    "nuncio.admin.v1.ExplainRequest",
    "nuncio.admin.v1.ExplainResponse",
    { requestStream: false, responseStream: false },
  );
}
