import { Schema } from "../../schema/schema.ts";
import { ask } from "../rpc-client.ts";
import { explainMethod } from "./explain-method.ts";
import type { Explanation } from "./explanation.ts";
import type { ExplainRequest } from "./question.ts";

const DEADLINE_MS = 30_000;

/** Asks the admin port at `host:port` or `unix:path` over gRPC. */
export async function fetchExplanation(admin: string, request: ExplainRequest): Promise<Explanation> {
  const call = { admin, wanted: "explanation", deadlineMs: DEADLINE_MS };
  const { json = "" } = await ask(explainMethod(new Schema()), request, call);
  return JSON.parse(json) as Explanation;
}
