import { RequestHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import { dropNominatedHeaders, keepOnlyTrailers, tokensOf, wantedUpgrades } from "../http1/connection-header.ts";
import type { Fault } from "../http1/message-parser.ts";
import { asSent } from "../http1/name-spelling.ts";
import { reasonPhrase } from "../http1/reason-phrases.ts";
import type { DownstreamProtocol } from "../resources/downstream-protocol.ts";
import { addReceivedField, INLINE_REQUEST_HEADERS } from "../upstream/inline-headers.ts";

/** A request head as any parser finds it. */
export interface WireRequest {
  readonly method: string;
  readonly target: string;
  readonly version: string;
  /** Name, value, name, value, as they were sent, but with names in lower case. */
  readonly fields: readonly string[];
  /** The names in their own case. A parser need only give them when that is preserved. */
  readonly sentNames: readonly string[] | undefined;
  /** The parser has stopped, and hands over whatever follows the head as it is. */
  readonly tunnel: boolean;
}

export interface Http1Request {
  readonly head: RequestHead;
  /** NaN for a chunked body or a tunnel. */
  readonly bodyLength: number;
  readonly wantsClose: boolean;
  /** The request is invalid, but its framing is sound, so the connection may outlive it. */
  readonly refusal: LocalReply | undefined;
}

const ABSOLUTE_TARGET = /^(https?):\/\/(?:[^/?#@]*@)?([^/?#@]+)([/?].*)?$/i;
const MISSING_HOST = new LocalReply(400, "", { details: "missing_host_header" });
const CONNECT_TARGET = /^[^/?#@]+:\d+$/;

/** A fault in the protocol, after which nothing more on the connection can be trusted. */
function codecError(status: number, details: string): LocalReply {
  return new LocalReply(status, reasonPhrase(status), { details, flag: "DPE" });
}

export function replyToFault(fault: Fault): LocalReply {
  if (fault === "too large") return codecError(431, "http1.headers_too_large");
  if (fault === "unsupported coding") return codecError(501, "http1.invalid_transfer_encoding");
  return codecError(400, "http1.codec_error");
}

/** Envoy's rules for a request head. Returns the reply to refuse it with, if it cannot be passed on faithfully. */
export function decodeRequest(
  wire: WireRequest,
  protocol: DownstreamProtocol,
  secure: boolean,
): Http1Request | LocalReply {
  const { fields } = wire;
  const headers = new HeaderMap();
  const { preserveCase } = protocol.http1;
  if (preserveCase) headers.spelling = asSent(wire.sentNames ?? [], preserveCase);
  let authority: string | undefined;
  let bytes = wire.target.length;
  for (let at = 0; at < fields.length; at += 2) {
    const name = fields[at] as string;
    const value = fields[at + 1] as string;
    bytes += name.length + value.length;
    if (name === "host") {
      if (authority !== undefined) return codecError(400, "http.invalid_authority");
      authority = value;
    } else if (protocol.headersWithUnderscores === "ALLOW" || !name.includes("_")) {
      addReceivedField(headers, name, value, INLINE_REQUEST_HEADERS);
    } else if (protocol.headersWithUnderscores === "REJECT_REQUEST") {
      return codecError(400, "http1.unexpected_underscore");
    }
  }
  if (bytes > protocol.maxHeaderBytes) return codecError(431, "http1.headers_too_large");
  if (headers.size + (authority === undefined ? 0 : 1) > protocol.maxHeadersCount) {
    return codecError(431, "http1.too_many_headers");
  }
  // Framing is settled first, so that `connection` cannot change it.
  const bodyLength = bodyLengthOf(wire, headers);
  if (bodyLength instanceof LocalReply) return bodyLength;
  const head = new RequestHead(wire.method, secure ? "https" : "http", authority ?? "", wire.target, headers);
  const wantsClose = asksToClose(wire, headers);
  const refusal = applyConnectionHeader(wire, headers, protocol) ?? applyTarget(head, protocol);
  if (refusal) return refusal;
  if (wire.version !== "1.1") {
    if (!protocol.http1.acceptHttp10) return new LocalReply(426, "Upgrade Required", { details: "low_version" });
    if (authority === undefined) head.authority ||= protocol.http1.defaultHostForHttp10;
  }
  const hasHost = authority !== undefined || head.authority !== "";
  return { head, bodyLength, wantsClose, refusal: hasHost ? undefined : MISSING_HOST };
}

export function decodeTrailers(raw: readonly string[], protocol: DownstreamProtocol): HeaderMap | LocalReply {
  if (raw.length > 2 * protocol.maxHeadersCount) return codecError(431, "http1.too_many_trailers");
  const trailers = new HeaderMap([...raw]);
  if (protocol.headersWithUnderscores !== "ALLOW") trailers.deleteIf((name) => name.includes("_"));
  const rejected = protocol.headersWithUnderscores === "REJECT_REQUEST" && trailers.fields.length < raw.length;
  return rejected ? codecError(400, "http1.unexpected_underscore") : trailers;
}

function bodyLengthOf({ method, tunnel }: WireRequest, headers: HeaderMap): number | LocalReply {
  const coding = headers.first("transfer-encoding");
  const length = headers.first("content-length");
  if (coding !== undefined) {
    if (length !== undefined) return codecError(400, "http1.content_length_and_chunked_not_allowed");
    if (coding.toLowerCase() !== "chunked" || method === "CONNECT") {
      return codecError(501, "http1.invalid_transfer_encoding");
    }
    // Nobody would read these chunks, so the upstream could disagree about where they end.
    if (tunnel) return codecError(400, "http1.body_disallowed");
    headers.delete("transfer-encoding");
    return Number.NaN;
  }
  if (method === "CONNECT" && length !== undefined) {
    if (length !== "0") return codecError(400, "http1.body_disallowed");
    headers.delete("content-length");
  }
  return tunnel ? Number.NaN : Number(length ?? 0);
}

function asksToClose({ version }: WireRequest, headers: HeaderMap): boolean {
  const options = tokensOf(headers.first("connection"));
  if (version !== "1.1") return !options.includes("keep-alive");
  return options.includes("close") || tokensOf(headers.first("proxy-connection")).includes("close");
}

function applyConnectionHeader(
  wire: WireRequest,
  headers: HeaderMap,
  protocol: DownstreamProtocol,
): LocalReply | undefined {
  if (wire.tunnel && wire.method !== "CONNECT") {
    headers.set("upgrade", wantedUpgrades(headers.first("upgrade") ?? "", protocol.http1));
  } else {
    if (!wire.tunnel && !dropNominatedHeaders(headers)) return codecError(400, "http1.connection_header_rejected");
    headers.delete("connection");
    headers.delete("upgrade");
  }
  headers.delete("keep-alive");
  headers.delete("proxy-connection");
  keepOnlyTrailers(headers);
  return undefined;
}

function applyTarget(head: RequestHead, protocol: DownstreamProtocol): LocalReply | undefined {
  const target = head.path;
  if (head.method === "CONNECT") {
    head.authority = target;
    head.path = "";
    return CONNECT_TARGET.test(target) ? undefined : codecError(400, "http1.invalid_url");
  }
  if (target.startsWith("/") || (target === "*" && head.method === "OPTIONS")) return undefined;
  if (!protocol.http1.allowAbsoluteUrl) return undefined;
  const [, scheme = "", authority, rest = ""] = ABSOLUTE_TARGET.exec(target) ?? [];
  if (authority === undefined) return codecError(400, "http1.invalid_url");
  const secure = head.scheme === "https";
  head.scheme = scheme.toLowerCase();
  if (head.scheme === "https" && !secure && protocol.checksScheme)
    return codecError(403, "http1.https_url_on_plaintext_connection");
  // The authority in an absolute target outranks the `host` header (RFC 9112, 3.2.2).
  head.authority = authority;
  head.path = rest || "/";
  return undefined;
}
