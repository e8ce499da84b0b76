import { type ServiceError, status } from "@grpc/grpc-js";
import { Schema } from "../../schema/schema.ts";
import { connect } from "../dump-client.ts";
import { type ExplainResponse, explainMethod } from "./explain-method.ts";
import type { Explanation } from "./explanation.ts";
import type { ExplainRequest } from "./question.ts";

const DEADLINE_MS = 30_000;

/** Asks the admin port at `host:port` or `unix:path` over gRPC. */
export async function fetchExplanation(admin: string, request: ExplainRequest): Promise<Explanation> {
  const { path, requestSerialize, responseDeserialize } = explainMethod(new Schema());
  const client = connect(admin);
  try {
    const { json = "" } = await new Promise<ExplainResponse>((resolve, reject) => {
      const options = { deadline: Date.now() + DEADLINE_MS };
      client.makeUnaryRequest(path, requestSerialize, responseDeserialize, request, options, (error, response) =>
        error ? reject(new Error(describe(error, admin))) : resolve(response ?? {}),
      );
    });
    return JSON.parse(json) as Explanation;
  } finally {
    client.close();
  }
}

function describe({ code, details }: ServiceError, admin: string): string {
  if (code === status.INVALID_ARGUMENT || code === status.NOT_FOUND) return details;
  if (code === status.UNAVAILABLE) return `cannot reach a Nuncio admin port at ${admin}: ${details}`;
  return `no explanation from ${admin}: ${status[code]}: ${details}`;
}
