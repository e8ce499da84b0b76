import type { Address } from "../http/address.ts";
import { isGrpcRequest } from "../http/grpc.ts";
import { type RequestHead, withoutQuery } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import { mergeSlashes, normalizePath, unescapeSlashes } from "../http/path-normalization.ts";
import type { TargetSettings } from "../resources/http-settings.ts";

const NO_PATH = new LocalReply(404, "", { details: "missing_path_rejected" });
const RELATIVE_PATH = new LocalReply(404, "", { details: "absolute_path_rejected" });
const BAD_PATH = new LocalReply(400, "", { details: "path_normalization_failed" });

/** Puts the path in the form that routes and upstreams see, or gives the reply that the request gets instead. */
export function cleanPath(head: RequestHead, settings: TargetSettings): LocalReply | undefined {
  const target = head.path;
  if (target === "") return head.method === "CONNECT" ? undefined : NO_PATH;
  if (target[0] !== "/") return RELATIVE_PATH;
  if (target.includes("#")) return BAD_PATH;
  const { escapedSlashes } = settings;
  if (escapedSlashes === "KEEP_UNCHANGED" && !settings.normalizePath && !settings.mergeSlashes) return undefined;

  const original = withoutQuery(target);
  const unescaped = escapedSlashes === "KEEP_UNCHANGED" ? original : unescapeSlashes(original);
  if (unescaped !== original && escapedSlashes === "REJECT_REQUEST") return BAD_PATH;
  const normal = settings.normalizePath ? normalizePath(unescaped) : unescaped;
  if (normal === undefined) return BAD_PATH;
  const path = settings.mergeSlashes ? mergeSlashes(normal) : normal;
  if (path !== original) head.path = path + target.slice(original.length);
  if (unescaped === original || escapedSlashes !== "UNESCAPE_AND_REDIRECT") return undefined;
  // gRPC clients do not follow redirects.
  if (isGrpcRequest(head)) return BAD_PATH;
  return new LocalReply(307, "", { details: "path_normalization_failed", headers: [["location", head.path]] });
}

/** Strips what the settings say from the host, and gives the port (with its colon) if that went. */
export function cleanHost(head: RequestHead, settings: TargetSettings, listener: Address): string | undefined {
  if (settings.stripPort === "none" && !settings.stripTrailingDot) return undefined;
  const { authority } = head;
  const colon = authority.lastIndexOf(":");
  const hostEnd = colon > authority.lastIndexOf("]") ? colon : authority.length;
  const dotted = settings.stripTrailingDot && authority[hostEnd - 1] === ".";
  const host = authority.slice(0, dotted ? hostEnd - 1 : hostEnd);
  const port = authority.slice(hostEnd);
  const stripped = stripsPort(port, settings, listener);
  head.authority = stripped ? host : host + port;
  return stripped ? port : undefined;
}

function stripsPort(port: string, { stripPort }: TargetSettings, listener: Address): boolean {
  if (stripPort === "none" || !/^:\d+$/.test(port)) return false;
  const number = Number(port.slice(1));
  return stripPort === "any" ? number < 2 ** 32 : listener.kind === "ip" && number === listener.port;
}
