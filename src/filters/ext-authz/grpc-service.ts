import { toWireText } from "../../match/wire-text.ts";
import { callUnary, parseGrpcTarget } from "../../registry/grpc-call.ts";
import { statusNumber } from "../../resources/http-status.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import { type Message, toMs } from "../../schema/message.ts";
import type { Schema } from "../../schema/schema.ts";
import { isOrdinary, readServiceHeader } from "../service-headers.ts";
import { checkRequest } from "./check-request.ts";
import type { AuthService, Decision, HeaderEdit } from "./decision.ts";

const METHOD = "/envoy.service.auth.v3.Authorization/Check";

type HeaderOption = Message<"envoy.config.core.v3.HeaderValueOption">;

export function parseGrpcService(proto: Message<"envoy.config.core.v3.GrpcService">, at: FieldPath): AuthService {
  const { schema } = at;
  const target = parseGrpcTarget(proto, at);
  const timeoutMs = toMs(proto.timeout) ?? 200;
  return async (caller, check) => {
    const request = schema.encode("envoy.service.auth.v3.CheckRequest", checkRequest(check));
    const response = await callUnary(caller, target, METHOD, request, timeoutMs);
    return decide(schema.decode("envoy.service.auth.v3.CheckResponse", response), schema);
  };
}

function decide(response: Message<"envoy.service.auth.v3.CheckResponse">, schema: Schema): Decision {
  const { ok_response: ok = {}, denied_response, error_response, dynamic_metadata: metadata } = response;
  if (response.status?.code || error_response !== undefined) {
    const { status, headers = [], body = "" } = error_response ?? denied_response ?? {};
    const code = statusNumber(status, schema);
    return {
      kind: error_response === undefined ? "deny" : "error",
      metadata,
      status: code >= 200 && code <= 599 ? code : undefined,
      headers: headers.map(({ header }) => readServiceHeader(header)).filter(isOrdinary),
      body: Buffer.from(body),
    };
  }
  return {
    kind: "allow",
    metadata: ok.dynamic_metadata ?? metadata,
    requestEdits: (ok.headers ?? []).map(requestEdit),
    requestRemovals: (ok.headers_to_remove ?? []).map((name) => name.toLowerCase()),
    responseEdits: (ok.response_headers_to_add ?? []).map(responseEdit).filter(({ header }) => isOrdinary(header)),
    queryToSet: (ok.query_parameters_to_set ?? []).map(({ key = "", value = "" }) => [
      toWireText(key),
      toWireText(value),
    ]),
    queryToRemove: (ok.query_parameters_to_remove ?? []).map(toWireText),
  };
}

/** Unless it is told to append, a request header replaces the client's. */
function requestEdit({ header, append }: HeaderOption): HeaderEdit {
  return { header: readServiceHeader(header), action: append ? "JOIN" : "OVERWRITE_IF_EXISTS_OR_ADD" };
}

function responseEdit({ header, append, append_action = "APPEND_IF_EXISTS_OR_ADD" }: HeaderOption): HeaderEdit {
  const legacy = append ? "APPEND_IF_EXISTS_OR_ADD" : "OVERWRITE_IF_EXISTS_OR_ADD";
  return { header: readServiceHeader(header), action: append === undefined ? append_action : legacy };
}
