import type { RequestHead } from "../../http/head.ts";
import { findCookie } from "../../match/cookie.ts";
import { findQueryParameter } from "../../match/query.ts";
import { toWireText } from "../../match/wire-text.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import { parseHeaderName } from "../auth/header-name.ts";
import { withoutParameter } from "../auth/query-credential.ts";

/** Where a request may carry a token. */
export interface Place {
  /** Equal for equal places. Sorts headers before parameters, and those before cookies. */
  readonly id: string;
  read(head: RequestHead): string | undefined;
  remove(head: RequestHead): void;
}

const TOKEN_CHARACTER = /[\w.-]/;

function header(name: string, prefix: string): Place {
  return {
    id: `1${name}${prefix}\n${name}`,
    read({ headers }) {
      const value = headers.get(name);
      if (value === undefined || prefix === "") return value;
      const at = value.indexOf(prefix);
      if (at < 0) return undefined;
      const rest = value.slice(at + prefix.length);
      const start = rest.search(TOKEN_CHARACTER);
      return start < 0 ? value : rest.slice(start);
    },
    remove: ({ headers }) => headers.delete(name),
  };
}

function parameter(name: string): Place {
  return {
    id: `2${name}`,
    read: ({ path }) => findQueryParameter(path, name),
    remove(head) {
      head.path = withoutParameter(head.path, name);
    },
  };
}

/** As in Envoy, a cookie is always forwarded. */
function cookie(name: string): Place {
  return { id: `3${name}`, read: ({ headers }) => findCookie(headers, name) || undefined, remove() {} };
}

/** Each place once, in the order in which Envoy checks their tokens. */
export function inCheckingOrder(places: readonly Place[]): Place[] {
  return [...new Map(places.map((place) => [place.id, place])).values()].sort((a, b) => (a.id < b.id ? 1 : -1));
}

export function parsePlaces(
  proto: Message<"envoy.extensions.filters.http.jwt_authn.v3.JwtProvider">,
  at: FieldPath,
): Place[] {
  const places = [
    ...at.each("from_headers", proto.from_headers, ({ name, value_prefix = "" }, here) =>
      header(parseHeaderName(name, here.field("name")) ?? "", toWireText(value_prefix)),
    ),
    ...(proto.from_params ?? []).map(toWireText).map(parameter),
    ...(proto.from_cookies ?? []).map(toWireText).map(cookie),
  ];
  return inCheckingOrder(places.length > 0 ? places : [header("authorization", "Bearer "), parameter("access_token")]);
}
