import { isIP } from "node:net";
import { RequestHead } from "../../http/head.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { TOKEN } from "../../http1/syntax.ts";
import { toWireText } from "../../match/wire-text.ts";
import type { Message } from "../../schema/message.ts";
import { AdminError } from "../admin-error.ts";

export type ExplainRequest = Message<"nuncio.admin.v1.ExplainRequest">;

type Peer = Readonly<{ host: string; port: number | undefined }>;

/** A request to explain, and the connection that it would come on. */
export interface Question {
  readonly listener: string | undefined;
  readonly head: RequestHead;
  readonly source: Peer | undefined;
  readonly destination: Peer | undefined;
  readonly serverName: string;
  readonly alpn: string;
  readonly filterChain: string | undefined;
  readonly draw: number;
}

/** Throws an AdminError that names the bad parameter. */
export function readQuestion(request: ExplainRequest): Question {
  const method = request.method || "GET";
  if (!TOKEN.test(method)) throw invalid("method", "must be an HTTP method, such as GET");
  // The URL class would normalise the path, which is for the listener's settings to do.
  const [, scheme, authority, target] =
    /^(https?):\/\/([^/?#@]+)((?:[/?][^#]*)?)(?:#|$)/i.exec(request.url ?? "") ?? [];
  if (!scheme || !authority || target === undefined || /[\s\p{Cc}]/u.test(authority + target)) {
    throw invalid("url", "must be an http or https URL with no spaces or user name, such as http://example.com/path");
  }
  const headers = new HeaderMap((request.header ?? []).flatMap(readHeader));
  const host = headers.first("host") ?? toWireText(authority);
  headers.delete("host");
  const path = method === "CONNECT" ? "" : toWireText(target.startsWith("/") ? target : `/${target}`);
  const urlHost = authority.replace(/:\d*$/, "");
  if (!/^\d{0,15}$/.test(request.draw ?? "")) throw invalid("draw", "must be a whole number of at most 15 digits");
  return {
    listener: request.listener || undefined,
    head: new RequestHead(method, scheme.toLowerCase(), host, path, headers),
    source: readPeer("source", request.source),
    destination: readPeer("destination", request.destination),
    serverName: (request.sni || (isIP(urlHost) || urlHost.startsWith("[") ? "" : urlHost)).toLowerCase(),
    alpn: request.alpn || "http/1.1",
    filterChain: request.filter_chain || undefined,
    draw: Number(request.draw ?? 0),
  };
}

/** `kind` is what is named, and also the parameter that names it. */
export function noneNamed(kind: string, name: string | undefined, known: readonly string[]): AdminError {
  const shown = known.slice(0, 20).map((each) => JSON.stringify(each));
  if (known.length > shown.length) shown.push(`and ${known.length - shown.length} more`);
  const choice = known.length === 0 ? "there are none" : `there are ${shown.join(", ")}`;
  if (name === undefined) return invalid(kind, `is required; ${choice}`);
  return new AdminError("not-found", `no ${kind} is named ${JSON.stringify(name)}; ${choice}`);
}

function readHeader(line: string): [string, string] {
  const colon = line.indexOf(":");
  const name = line.slice(0, Math.max(colon, 0));
  if (!TOKEN.test(name) || /[\r\n\0]/.test(line)) throw invalid("header", 'must be "name: value", on one line');
  return [name.toLowerCase(), toWireText(line.slice(colon + 1).trim())];
}

function readPeer(parameter: string, text: string | undefined): Peer | undefined {
  if (!text) return undefined;
  if (isIP(text)) return { host: text, port: undefined };
  const [, host = "", port] = /^\[?([^[\]]+)\]?:(\d{1,5})$/.exec(text) ?? [];
  if (!isIP(host) || Number(port) > 65_535) throw invalid(parameter, "must be an IP address, or one with a port");
  return { host, port: Number(port) };
}

function invalid(parameter: string, problem: string): AdminError {
  return new AdminError("invalid", `${parameter} ${problem}`);
}
