import { HeaderMap } from "../../http/header-map.ts";
import { fromWireText, toWireText } from "../../match/wire-text.ts";
import type { ClusterResponse } from "../../registry/cluster-call.ts";
import { HeaderAddition } from "../../resources/header-edits.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import { type Message, toMs } from "../../schema/message.ts";
import { type Header, isFraming } from "../service-headers.ts";
import { type AuthService, type Check, type Decision, type NameTest, NO_ANSWER, PARTIAL_BODY } from "./decision.ts";
import { parseNameList } from "./name-list.ts";

const HEADERS_TO_REMOVE = "x-envoy-auth-headers-to-remove";
const ALWAYS_FOR_CLIENT: ReadonlySet<string> = new Set(["www-authenticate", "location"]);

export function parseHttpService(
  proto: Message<"envoy.extensions.filters.http.ext_authz.v3.HttpService">,
  at: FieldPath,
): AuthService {
  const { server_uri: { cluster = "", timeout } = {}, authorization_request: request = {} } = proto;
  if (cluster === "") throw at.field("server_uri").error("is required");
  const timeoutMs = toMs(timeout) ?? 200;
  const prefix = parsePath(proto.path_prefix, at.field("path_prefix"));
  const fixedPath = parsePath(proto.path_override, at.field("path_override"));
  if (prefix && fixedPath) throw at.error("path_prefix and path_override must not both be set");
  const ownAllowed = parseNameList(request.allowed_headers, at.field("authorization_request.allowed_headers"));
  const additions = at.each(
    "authorization_request.headers_to_add",
    request.headers_to_add,
    (header, at) => new HeaderAddition({ header, append_action: "OVERWRITE_IF_EXISTS_OR_ADD" }, at),
  );
  const decide = parseResponseRules(proto.authorization_response ?? {}, at.field("authorization_response"));
  return async (caller, check) => {
    const { head, stream, body } = check;
    const headers = sharedHeaders(check, check.disclosure.allowed ?? ownAllowed);
    for (const addition of additions) addition.write(headers, addition.valueFor(headers, { stream, request: head }));
    const { method, authority } = head;
    const path = fixedPath || prefix + head.path;
    headers.set("x-envoy-internal", "true");
    if (timeoutMs > 0) headers.set("x-envoy-expected-rq-timeout-ms", String(timeoutMs));
    const startedMs = stream.elapsedMs();
    const response = await caller.call({
      cluster,
      method,
      authority,
      path,
      headers,
      body: body?.bytes ?? "",
      timeoutMs,
    });
    response.headers.set("x-envoy-upstream-service-time", String(Math.floor(stream.elapsedMs() - startedMs)));
    return decide(response);
  };
}

function parsePath(path: string | undefined, at: FieldPath): string {
  if (path !== undefined && !/^\/[!-~\u0080-\uffff]*$/.test(path)) throw at.error("must be a path that starts with /");
  return toWireText(path ?? "");
}

function sharedHeaders({ head, body, disclosure }: Check, allowed: NameTest | undefined): HeaderMap {
  const shared = (name: string): boolean =>
    (name === "authorization" || allowed?.(name) === true) && !disclosure.disallowed?.(name);
  const headers = new HeaderMap();
  for (const [name, value] of head.headers) {
    if (!shared(name) || isFraming(name) || name === PARTIAL_BODY) continue;
    const earlier = headers.get(name);
    headers.set(name, earlier === undefined ? value : `${earlier},${value}`);
  }
  if (body !== undefined) headers.set(PARTIAL_BODY, String(body.partial));
  return headers;
}

function parseResponseRules(
  proto: Message<"envoy.extensions.filters.http.ext_authz.v3.AuthorizationResponse">,
  at: FieldPath,
): (response: ClusterResponse) => Decision {
  const list = (field: keyof typeof proto): NameTest | undefined => parseNameList(proto[field], at.field(field));
  const toSet = list("allowed_upstream_headers");
  const toAppend = list("allowed_upstream_headers_to_append");
  const onDenial = list("allowed_client_headers");
  const onSuccess = list("allowed_client_headers_on_success");
  const toMetadata = list("dynamic_metadata_from_headers");
  return ({ status, headers, body }) => {
    if (status >= 500) return NO_ANSWER;
    const fields = [...headers].filter(([name]) => !isFraming(name) && name !== "host" && name !== HEADERS_TO_REMOVE);
    const pick = (test: NameTest | undefined): Header[] => (test ? fields.filter(([name]) => test(name)) : []);
    const metadata = Object.fromEntries(pick(toMetadata).map(([name, value]) => [name, fromWireText(value)]));
    if (status !== 200) {
      const forClient = pick((name) => onDenial === undefined || onDenial(name) || ALWAYS_FOR_CLIENT.has(name));
      return { kind: "deny", status, headers: forClient, body, metadata };
    }
    return {
      kind: "allow",
      metadata,
      requestEdits: [
        ...pick(toSet).map((header) => ({ header, action: "OVERWRITE_IF_EXISTS_OR_ADD" as const })),
        ...pick(toAppend).map((header) => ({ header, action: "APPEND_IF_EXISTS_OR_ADD" as const })),
      ],
      requestRemovals: (headers.get(HEADERS_TO_REMOVE)?.split(",") ?? []).map((name) => name.trim().toLowerCase()),
      responseEdits: pick(onSuccess).map((header) => ({ header, action: "APPEND_IF_EXISTS_OR_ADD" })),
      queryToSet: [],
      queryToRemove: [],
    };
  };
}
