import protobuf from "protobufjs/minimal.js";
import { decodeBase64 } from "../../match/base64.ts";
import { findCookie } from "../../match/cookie.ts";
import { toWireText } from "../../match/wire-text.ts";
import { checkHeaderValue } from "../../resources/header-edits.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SessionState } from "./session-state.ts";

// The tags of the message in Envoy's cookie: `string address = 1; uint64 expires = 2;`.
const ADDRESS_TAG = 0x0a;
const EXPIRES_TAG = 0x10;

function encodeCookie(address: string, expires: number | undefined): string {
  const writer = protobuf.Writer.create().uint32(ADDRESS_TAG).string(address);
  if (expires !== undefined) writer.uint32(EXPIRES_TAG).uint64(expires);
  return Buffer.from(writer.finish()).toString("base64");
}

function decodeCookie(value: string, nowSeconds: number): string | undefined {
  const bytes = decodeBase64(value);
  if (bytes === undefined) return undefined;
  const reader = protobuf.Reader.create(bytes);
  let address: string | undefined;
  let expires = 0;
  try {
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if (tag === ADDRESS_TAG) address = reader.string();
      else if (tag === EXPIRES_TAG) expires = Number(reader.uint64().toString());
      else reader.skipType(tag & 7);
    }
  } catch {
    // Older cookies hold the bare address.
    return bytes.toString("latin1");
  }
  return expires !== 0 && nowSeconds > expires ? undefined : address || undefined;
}

/** The path-match of RFC 6265. */
function isUnder(cookiePath: string, path: string): boolean {
  if (cookiePath === "" || cookiePath === "/") return true;
  return path.startsWith(cookiePath) && (cookiePath.endsWith("/") || "/?#".includes(path.charAt(cookiePath.length)));
}

export function parseCookieState(proto: Message<"envoy.type.http.v3.Cookie">, at: FieldPath): SessionState {
  const name = toWireText(proto.name ?? "");
  const path = toWireText(proto.path ?? "");
  const ttl = proto.ttl?.seconds ?? 0;
  const attributes = [
    ...(ttl > 0 ? [`Max-Age=${ttl}`] : []),
    ...(path ? [`Path=${path}`] : []),
    ...(proto.attributes ?? []).map(({ name, value }) => toWireText(value ? `${name}=${value}` : (name ?? ""))),
    "HttpOnly",
  ].join("; ");
  checkHeaderValue(name + attributes, at);
  return (request, nowMs) => {
    if (!isUnder(path, request.path)) return undefined;
    const address = decodeCookie(findCookie(request.headers, name) ?? "", Math.floor(nowMs / 1000));
    return {
      address,
      record(answered, response, answeredMs): void {
        if (answered === address) return;
        const value = encodeCookie(answered, ttl > 0 ? Math.floor(answeredMs / 1000) + ttl : undefined);
        response.append("set-cookie", `${name}="${value}"; ${attributes}`);
      },
    };
  };
}
