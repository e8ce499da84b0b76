import { formatAddress } from "../http/address.ts";
import type { RequestHead } from "../http/head.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import { findCookie } from "../match/cookie.ts";
import { type HashFunction, loadXxHash } from "../match/hash-functions.ts";
import { findQueryParameter } from "../match/query.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseSubstitution } from "./route-rewrite.ts";

type PolicyProto = Message<"envoy.config.route.v3.RouteAction.HashPolicy">;

const CHANNEL_ID = "io.grpc.channel_id";

export interface HashedRequest {
  readonly head: RequestHead;
  readonly stream: StreamInfo;
  /** Asks for a `set-cookie` header on the response. Without it, no cookie is made. */
  setCookie?(line: string): void;
}

/** Undefined when the request has nothing of what is hashed. */
export type HashPolicy = (request: HashedRequest) => bigint | undefined;

export const hashPolicySupport: SupportTable = {
  "envoy.config.route.v3.RouteAction": { implemented: ["hash_policy"] },
  "envoy.config.route.v3.RouteAction.HashPolicy": {
    implemented: ["header", "cookie", "connection_properties", "query_parameter", "filter_state", "terminal"],
  },
  "envoy.config.route.v3.RouteAction.HashPolicy.Header": { implemented: ["header_name", "regex_rewrite"] },
  "envoy.config.route.v3.RouteAction.HashPolicy.Cookie": { implemented: ["name", "ttl", "path", "attributes"] },
  "envoy.config.route.v3.RouteAction.HashPolicy.CookieAttribute": { implemented: ["name", "value"] },
  "envoy.config.route.v3.RouteAction.HashPolicy.ConnectionProperties": { implemented: ["source_ip"] },
  "envoy.config.route.v3.RouteAction.HashPolicy.QueryParameter": { implemented: ["name"] },
  "envoy.config.route.v3.RouteAction.HashPolicy.FilterState": { implemented: ["key"] },
};

/** Reads the `hash_policy` list of the message at `at`. */
export function parseHashPolicy(list: readonly PolicyProto[] | undefined, at: FieldPath): HashPolicy | undefined {
  if (list === undefined) return undefined;
  const hash = loadXxHash(at);
  const parts = at
    .each("hash_policy", list, (proto, partAt) => {
      const read = parsePart(proto, partAt, hash);
      return read === undefined ? [] : [{ read, terminal: proto.terminal ?? false }];
    })
    .flat();
  return (request) => {
    let combined: bigint | undefined;
    for (const { read, terminal } of parts) {
      const part = read(request);
      // The rotation keeps two equal parts from cancelling out.
      if (part !== undefined) combined = combined === undefined ? part : rotateLeft(combined) ^ part;
      if (terminal && combined !== undefined) break;
    }
    return combined;
  };
}

function rotateLeft(value: bigint): bigint {
  return BigInt.asUintN(64, value << 1n) | (value >> 63n);
}

function parsePart(proto: PolicyProto, at: FieldPath, hash: HashFunction): HashPolicy | undefined {
  if (proto.header) return parseHeader(proto.header, at.field("header"), hash);
  if (proto.cookie) return parseCookie(proto.cookie, at.field("cookie"), hash);
  if (proto.query_parameter) {
    const name = toWireText(proto.query_parameter.name ?? "");
    return ({ head }) => {
      const value = findQueryParameter(head.path, name);
      return value === undefined ? undefined : hash(value);
    };
  }
  if (proto.filter_state) {
    const { key = "" } = proto.filter_state;
    return ({ stream }) => {
      const value = stream.filterState.get(key) ?? (key === CHANNEL_ID ? stream.connection.channelId : undefined);
      return value === undefined ? undefined : hash(toWireText(value));
    };
  }
  if (!proto.connection_properties?.source_ip) return undefined;
  return ({ stream: { client } }) => (client.kind === "ip" ? hash(client.host) : undefined);
}

function parseHeader(proto: NonNullable<PolicyProto["header"]>, at: FieldPath, hash: HashFunction): HashPolicy {
  const name = lowerAscii(toWireText(proto.header_name ?? ""));
  const rewrite = proto.regex_rewrite && parseSubstitution(proto.regex_rewrite, at.field("regex_rewrite"));
  const isPseudo = name.startsWith(":");
  return ({ head }) => {
    const values = isPseudo ? [head.get(name) ?? []].flat() : head.headers.all(name);
    let chained: bigint | undefined;
    for (const value of (rewrite ? values.map(rewrite) : values).sort()) chained = hash(value, chained);
    return chained;
  };
}

function parseCookie(proto: NonNullable<PolicyProto["cookie"]>, at: FieldPath, hash: HashFunction): HashPolicy {
  const name = toWireText(proto.name ?? "");
  const attributes = toWireText(
    [
      ...(proto.ttl?.seconds ? [`Max-Age=${proto.ttl.seconds}`] : []),
      ...(proto.path ? [`Path=${proto.path}`] : []),
      ...(proto.attributes ?? []).map(({ name, value }) => (value ? `${name}=${value}` : name)),
      "HttpOnly",
    ].join("; "),
  );
  const generates = proto.ttl !== undefined;
  if (generates && /[\0\r\n]/.test(name + attributes)) throw at.error("must not hold a NUL, CR or LF");
  return (request) => {
    const sent = findCookie(request.head.headers, name);
    if (sent) return hash(sent);
    if (!generates || !request.setCookie) return undefined;
    // Made from the connection, so that requests that race on it get the same cookie.
    const { remote, local } = request.stream.connection;
    const value = hash(formatAddress(remote) + formatAddress(local))
      .toString(16)
      .padStart(16, "0");
    request.setCookie(`${name}="${value}"; ${attributes}`);
    return hash(value);
  };
}
