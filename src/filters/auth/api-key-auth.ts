import { hash } from "node:crypto";
import type { RequestHead } from "../../http/head.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { NOT_FIELD_TEXT } from "../../http1/syntax.ts";
import { findCookie } from "../../match/cookie.ts";
import { toWireText } from "../../match/wire-text.ts";
import { defineFilter } from "../../registry/filter.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import { parseHeaderName } from "./header-name.ts";
import { findDecodedParameter, withoutParameter } from "./query-credential.ts";

const CONFIG = "envoy.extensions.filters.http.api_key_auth.v3.ApiKeyAuth";
const PER_ROUTE = "envoy.extensions.filters.http.api_key_auth.v3.ApiKeyAuthPerRoute";
const KEY_SOURCE = "envoy.extensions.filters.http.api_key_auth.v3.KeySource";
const BEARER = "Bearer ";

interface KeySource {
  read(head: RequestHead): string | undefined;
  remove(head: RequestHead): void;
}

/** Clients and sources that a route leaves undefined are the filter's. As in Envoy, forwarding is not. */
interface KeyPolicy {
  /** By the key's digest, so that the time of a look-up says nothing about the keys. */
  readonly clients: ReadonlyMap<string, string> | undefined;
  readonly sources: readonly KeySource[] | undefined;
  readonly forwarding: Readonly<{ header: string | undefined; hidesKeys: boolean }> | undefined;
  readonly allowedClients: ReadonlySet<string> | undefined;
}

function digestOf(key: string): string {
  return hash("sha256", key, "base64");
}

function parseKeySource(proto: Message<typeof KEY_SOURCE>, at: FieldPath): KeySource {
  const header = parseHeaderName(proto.header, at.field("header"));
  if (header !== undefined) {
    return {
      read({ headers }) {
        const value = headers.first(header);
        return value?.startsWith(BEARER) ? value.slice(BEARER.length) : value;
      },
      remove: ({ headers }) => headers.delete(header),
    };
  }
  const name = toWireText(proto.query || proto.cookie || "");
  if (name === "") throw at.error("must set header, query or cookie");
  if (!proto.query)
    return { read: ({ headers }) => findCookie(headers, name), remove: (head) => dropCookie(head, name) };
  return {
    read: ({ path }) => findDecodedParameter(path, name),
    remove(head) {
      head.path = withoutParameter(head.path, name);
    },
  };
}

function dropCookie({ headers }: RequestHead, name: string): void {
  const kept = headers
    .all("cookie")
    .flatMap((line) => line.split(";"))
    .map((pair) => pair.replace(/^[ \t]+/, ""))
    .filter((pair) => pair !== "" && !pair.startsWith(`${name}=`));
  if (kept.length === 0) headers.delete("cookie");
  else headers.set("cookie", kept.join("; "));
}

function parsePolicy(proto: Message<typeof PER_ROUTE>, at: FieldPath): KeyPolicy {
  const clients = new Map<string, string>();
  at.each("credentials", proto.credentials, ({ key = "", client = "" }, here) => {
    const digest = digestOf(toWireText(key));
    if (clients.has(digest)) throw here.field("key").error("repeats an earlier key");
    if (NOT_FIELD_TEXT.test(toWireText(client))) throw here.field("client").error("must have no control characters");
    clients.set(digest, toWireText(client));
  });
  const sources = at.each("key_sources", proto.key_sources, parseKeySource);
  return {
    clients: clients.size > 0 ? clients : undefined,
    sources: sources.length > 0 ? sources : undefined,
    forwarding: proto.forwarding && {
      header: parseHeaderName(proto.forwarding.header, at.field("forwarding.header")),
      hidesKeys: proto.forwarding.hide_credentials ?? false,
    },
    allowedClients: proto.allowed_clients?.length ? new Set(proto.allowed_clients.map(toWireText)) : undefined,
  };
}

function unauthenticated(details: string): LocalReply {
  return new LocalReply(401, "Client authentication failed.", { details });
}

function authenticate(head: RequestHead, config: KeyPolicy, route: KeyPolicy | undefined): LocalReply | undefined {
  const sources = route?.sources ?? config.sources;
  if (sources === undefined) return unauthenticated("missing_key_sources");
  const clients = route?.clients ?? config.clients;
  if (clients === undefined) return unauthenticated("missing_credentials");
  let key: string | undefined;
  for (const source of sources) key ||= source.read(head);
  if (!key) return unauthenticated("missing_api_key");
  const client = clients.get(digestOf(key));
  if (client === undefined) return unauthenticated("unknown_api_key");
  if (route?.allowedClients?.has(client) === false) {
    return new LocalReply(403, "Client is forbidden.", { details: "client_not_allowed" });
  }
  const { forwarding } = route ?? config;
  if (config.forwarding?.header !== undefined) head.headers.delete(config.forwarding.header);
  if (forwarding?.header !== undefined) head.headers.set(forwarding.header, client);
  if (forwarding?.hidesKeys) for (const source of sources) source.remove(head);
  return undefined;
}

export const apiKeyAuthFilter = defineFilter({
  name: "envoy.filters.http.api_key_auth",
  runs: ["request"],
  support: {
    [CONFIG]: { implemented: ["credentials", "key_sources", "forwarding"] },
    [PER_ROUTE]: { implemented: ["credentials", "key_sources", "forwarding", "allowed_clients"] },
    [KEY_SOURCE]: { implemented: ["header", "query", "cookie"] },
    "envoy.extensions.filters.http.api_key_auth.v3.Credential": { implemented: ["key", "client"] },
    "envoy.extensions.filters.http.api_key_auth.v3.Forwarding": { implemented: ["header", "hide_credentials"] },
  },
  config: { type: CONFIG, parse: parsePolicy },
  override: { type: PER_ROUTE, parse: parsePolicy },
  create: ({ config, override }) => ({ onRequestHeaders: (head) => authenticate(head, config, override) }),
});
