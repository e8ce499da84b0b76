import { hash, timingSafeEqual } from "node:crypto";
import type { RequestHead } from "../../http/head.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { NOT_FIELD_TEXT } from "../../http1/syntax.ts";
import { fromWireText, toWireText } from "../../match/wire-text.ts";
import { defineFilter, type FilterContext } from "../../registry/filter.ts";
import { readDataSource } from "../../resources/data-source.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import { quoteRealm, requestRealm } from "./challenge.ts";
import { parseHeaderName } from "./header-name.ts";

const CONFIG = "envoy.extensions.filters.http.basic_auth.v3.BasicAuth";
const PER_ROUTE = "envoy.extensions.filters.http.basic_auth.v3.BasicAuthPerRoute";
const SCHEME = "Basic ";
const HASH_MARK = "{SHA}";
const HASH_LENGTH = 28;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
/** Stands in for the hash of an unknown user, so that the check takes as long. No password hashes to it. */
const NO_HASH = "!".repeat(HASH_LENGTH);

interface Accounts {
  /** The base64 SHA-1 of each user's password. */
  readonly hashes: ReadonlyMap<string, string>;
  readonly realm: string | undefined;
}

interface BasicAuthConfig extends Accounts {
  readonly header: string;
  readonly usernameHeader: string | undefined;
  readonly allowMissing: boolean;
  readonly emitsMetadata: boolean;
}

function parseAccounts({ users = {}, realm }: Message<typeof PER_ROUTE>, at: FieldPath): Accounts {
  const hashes = new Map<string, string>();
  const usersAt = at.field("users");
  for (const [index, line] of readDataSource(users, usersAt).toString("latin1").split("\n").entries()) {
    if (line === "" || line.startsWith("#")) continue;
    const problem = (what: string): Error => usersAt.error(`line ${index + 1} ${what}`);
    const colon = line.indexOf(":");
    if (colon < 1 || NOT_FIELD_TEXT.test(line)) throw problem("must have the form name:{SHA}hash");
    const name = line.slice(0, colon);
    if (hashes.has(name)) throw problem("repeats a user");
    if (!line.startsWith(HASH_MARK, colon + 1)) throw problem("must have a {SHA} hash");
    const digest = line.slice(colon + 1 + HASH_MARK.length);
    if (digest.length !== HASH_LENGTH) throw problem(`must have a hash of ${HASH_LENGTH} characters`);
    hashes.set(name, digest);
  }
  return { hashes, realm: realm ? quoteRealm(toWireText(realm)) : undefined };
}

function authenticate(head: RequestHead, context: FilterContext<BasicAuthConfig, Accounts>): LocalReply | undefined {
  const { config, override } = context;
  const deny = (problem: string, reason: string): LocalReply =>
    new LocalReply(401, `User authentication failed. ${problem}.`, {
      headers: [["www-authenticate", `Basic ${override?.realm ?? config.realm ?? requestRealm(head, head.path)}`]],
      details: `${reason}_for_basic_auth`,
    });
  // Read first, since one header may carry both the credential and the name.
  const value = head.headers.get(config.header);
  if (config.usernameHeader !== undefined) head.headers.delete(config.usernameHeader);
  if (!value?.startsWith(SCHEME)) {
    if (config.allowMissing) return undefined;
    if (value === undefined) return deny("Missing username and password", "no_credential");
    return deny("Expected 'Basic' authentication scheme", "invalid_scheme");
  }
  const encoded = value.slice(SCHEME.length);
  const decoded = Buffer.from(BASE64.test(encoded) ? encoded : "", "base64");
  const colon = decoded.indexOf(":");
  if (colon < 0) return deny("Invalid basic credential format", "invalid_format");
  const name = decoded.toString("latin1", 0, colon);
  const expected = Buffer.from((override ?? config).hashes.get(name) ?? NO_HASH, "latin1");
  if (!timingSafeEqual(expected, Buffer.from(hash("sha1", decoded.subarray(colon + 1), "base64")))) {
    return deny("Invalid username/password combination", "invalid_credential");
  }
  if (config.usernameHeader !== undefined) head.headers.set(config.usernameHeader, name);
  if (config.emitsMetadata) {
    const { metadata } = context.stream;
    metadata.set(context.name, { ...metadata.get(context.name), username: fromWireText(name) });
  }
  return undefined;
}

export const basicAuthFilter = defineFilter({
  name: "envoy.filters.http.basic_auth",
  runs: ["request"],
  support: {
    [CONFIG]: {
      implemented: [
        "users",
        "forward_username_header",
        "authentication_header",
        "allow_missing",
        "emit_dynamic_metadata",
        "realm",
      ],
    },
    [PER_ROUTE]: { implemented: ["users", "realm"] },
  },
  config: {
    type: CONFIG,
    parse: (proto, at): BasicAuthConfig => ({
      ...parseAccounts(proto, at),
      header: parseHeaderName(proto.authentication_header, at.field("authentication_header")) ?? "authorization",
      usernameHeader: parseHeaderName(proto.forward_username_header, at.field("forward_username_header")),
      allowMissing: proto.allow_missing ?? false,
      emitsMetadata: proto.emit_dynamic_metadata ?? false,
    }),
  },
  override: { type: PER_ROUTE, parse: parseAccounts },
  create: (context) => ({ onRequestHeaders: (head) => authenticate(head, context) }),
});
