import { stringify } from "node:querystring";
import { type Dispatcher, errors } from "undici";
import { AUTHORITY, ORIGIN_PATH, RequestHead } from "../../http/head.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { isHopByHop } from "../../http/hop-by-hop.ts";
import { dropNominatedHeaders, keepOnlyTrailers } from "../../http1/connection-header.ts";
import { DECIMAL_LENGTH, NOT_FIELD_TEXT, TOKEN } from "../../http1/syntax.ts";
import { addReceivedField, INLINE_REQUEST_HEADERS } from "../../upstream/inline-headers.ts";

export type Origin = Readonly<{ scheme: "http" | "https"; authority: string; hostAndPort: string }>;

export function parseOrigin(origin: string): Origin {
  const url = URL.canParse(origin) ? new URL(origin) : undefined;
  if (url?.protocol !== "http:" && url?.protocol !== "https:") throw invalid("origin: it must be an http or https URL");
  const scheme = url.protocol === "https:" ? "https" : "http";
  const hostAndPort = `${url.hostname}:${url.port || (scheme === "https" ? 443 : 80)}`;
  return { scheme, authority: url.host, hostAndPort };
}

/** Throws if the request could not be sent as it is. */
export function decodeHead(options: Dispatcher.DispatchOptions, { scheme, authority }: Origin): RequestHead {
  const { method, upgrade } = options;
  if (typeof method !== "string" || !TOKEN.test(method)) throw invalid("request method");
  const headers = decodeHeaders(options.headers);
  const head = new RequestHead(method, scheme, headers.get("host") ?? authority, "", headers);
  if (headers.all("host").length > 1) throw invalid("host header");
  headers.delete("host");
  if (method !== "CONNECT") head.path = pathOf(options);
  else if (options.path && !options.path.startsWith("/")) head.authority = options.path;
  if (!AUTHORITY.test(head.authority)) throw invalid("host header");
  const length = headers.first("content-length");
  if (length !== undefined && !DECIMAL_LENGTH.test(length)) throw invalid("content-length header");
  if (!dropNominatedHeaders(headers)) throw invalid("connection header");
  headers.deleteIf(concernsOneHop);
  keepOnlyTrailers(headers);
  if (upgrade && method !== "CONNECT") {
    addField(headers, "upgrade", upgrade);
    headers.append("connection", "upgrade");
  }
  return head;
}

function concernsOneHop(name: string, value: string): boolean {
  return isHopByHop(name) || (name === "expect" && value.toLowerCase() === "100-continue");
}

function pathOf({ path, query }: Dispatcher.DispatchOptions): string {
  if (typeof path !== "string" || !ORIGIN_PATH.test(path)) throw invalid("request path");
  if (!query) return path;
  if (/[?#]/.test(path)) throw invalid("query: the path has one already");
  const text = stringify(query);
  return text === "" ? path : `${path}?${text}`;
}

function decodeHeaders(given: unknown): HeaderMap {
  const headers = new HeaderMap();
  if (given === undefined || given === null) return headers;
  if (typeof given !== "object") throw invalid("headers: they must be an object or an array");
  if (Array.isArray(given) && !Array.isArray(given[0])) {
    if (given.length % 2 !== 0) throw invalid("headers: a name has no value");
    for (let at = 0; at < given.length; at += 2) addField(headers, given[at], given[at + 1]);
  } else if (Symbol.iterator in given) {
    for (const [name, value] of given as Iterable<[unknown, unknown]>) addField(headers, name, value);
  } else {
    for (const name of Object.keys(given)) addField(headers, name, (given as Record<string, unknown>)[name]);
  }
  return headers;
}

function addField(headers: HeaderMap, name: unknown, value: unknown): void {
  if (value === undefined) return;
  if (typeof name !== "string" || !TOKEN.test(name)) throw invalid("header name");
  if (Array.isArray(value)) {
    for (const item of value) addField(headers, name, item);
    return;
  }
  const text = typeof value === "string" ? value : String(value ?? "");
  if ((typeof value === "object" && value !== null) || NOT_FIELD_TEXT.test(text)) throw invalid(`${name} header`);
  addReceivedField(headers, name.toLowerCase(), text, INLINE_REQUEST_HEADERS);
}

function invalid(what: string): Error {
  return new errors.InvalidArgumentError(`invalid ${what}`);
}
