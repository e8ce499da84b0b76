import { type RequestHead, withoutQuery } from "../http/head.ts";
import { withoutPort } from "../match/domain-table.ts";
import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type BodyFormat, parseBodyFormat } from "./body-format.ts";
import { readDataSource } from "./data-source.ts";
import type { PathMatch } from "./route-path.ts";
import { parsePathRewrite, type Rewrite } from "./route-rewrite.ts";

type RedirectProto = Message<"envoy.config.route.v3.RedirectAction">;

/** A route that answers by itself: a direct response or a redirect. */
export interface DirectResponse {
  readonly kind: "direct";
  readonly status: number;
  readonly body: Buffer;
  /** Makes the body that is sent, from `body` and the request. */
  readonly format?: BodyFormat | undefined;
  /** Runs before `location`. */
  readonly rewritePath: Rewrite | undefined;
  location(head: RequestHead): string;
}

export const routeReplySupport: SupportTable = {
  "envoy.config.route.v3.DirectResponseAction": { implemented: ["status", "body", "body_format"] },
  "envoy.config.route.v3.RedirectAction": {
    implemented: [
      "https_redirect",
      "scheme_redirect",
      "host_redirect",
      "port_redirect",
      "path_redirect",
      "prefix_rewrite",
      "regex_rewrite",
      "path_rewrite",
      "response_code",
      "strip_query",
    ],
  },
};

const REDIRECT_STATUS = {
  MOVED_PERMANENTLY: 301,
  FOUND: 302,
  SEE_OTHER: 303,
  TEMPORARY_REDIRECT: 307,
  PERMANENT_REDIRECT: 308,
} as const;

const NO_BODY = Buffer.alloc(0);

/** The answer of a virtual host with `require_tls`. Unlike `https_redirect`, it keeps any port. */
export const TLS_REDIRECT: DirectResponse = Object.freeze({
  kind: "direct",
  status: 301,
  body: NO_BODY,
  rewritePath: undefined,
  location: ({ authority, path }: RequestHead) => `https://${authority}${path}`,
});

export function parseDirectResponse(
  proto: Message<"envoy.config.route.v3.DirectResponseAction">,
  at: FieldPath,
  maxBytes: number,
): DirectResponse {
  const body = readDataSource(proto.body ?? {}, at.field("body"));
  if (body.length > maxBytes) {
    throw at.field("body").error(`has ${body.length} bytes; max_direct_response_body_size_bytes is ${maxBytes}`);
  }
  const status = proto.status ?? 200;
  const format = proto.body_format && parseBodyFormat(proto.body_format, at.field("body_format"));
  return Object.freeze({ kind: "direct", status, body, format, rewritePath: undefined, location: locator({}) });
}

export function parseRedirect(proto: RedirectProto, at: FieldPath, match: PathMatch): DirectResponse {
  if (/[\0\r\n]/.test(proto.scheme_redirect ?? "")) throw at.field("scheme_redirect").error("must be one line");
  if (proto.strip_query && proto.path_redirect?.includes("?")) {
    at.field("strip_query").warn("does not strip the query string of path_redirect");
  }
  return Object.freeze({
    kind: "direct",
    status: REDIRECT_STATUS[proto.response_code ?? "MOVED_PERMANENTLY"],
    body: NO_BODY,
    rewritePath: parsePathRewrite(proto, at, match),
    location: locator(proto),
  });
}

/** The scheme that the client used, which a proxy in front may have passed on. */
export function clientScheme(head: RequestHead): string {
  return head.headers.get("x-forwarded-proto") ?? head.scheme;
}

function locator(proto: RedirectProto): (head: RequestHead) => string {
  const newScheme = toWireText(proto.scheme_redirect ?? (proto.https_redirect ? "https" : ""));
  const newHost = toWireText(proto.host_redirect ?? "");
  const newPort = proto.port_redirect ? `:${proto.port_redirect}` : "";
  const newPath = toWireText(proto.path_redirect ?? "");
  const stripQuery = proto.strip_query ?? false;
  return (head) => {
    const oldScheme = clientScheme(head);
    const scheme = newScheme || oldScheme;
    const bareHost = withoutPort(head.authority);
    const oldPort = head.authority.slice(bareHost.length);
    const wasDefault = (oldScheme === "http" && oldPort === ":80") || (oldScheme === "https" && oldPort === ":443");
    const host = newHost || (newPort !== "" || (scheme !== oldScheme && wasDefault) ? bareHost : head.authority);
    const oldPath = withoutQuery(head.path);
    const query = stripQuery || newPath.includes("?") ? "" : head.path.slice(oldPath.length);
    const path = newPath || oldPath;
    return `${scheme}://${host}${newPort}${path.startsWith("/") ? "" : "/"}${path}${query}`;
  };
}
