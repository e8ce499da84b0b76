import { type RequestHead, ResponseHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { Destination, ForwardAction, Route } from "../resources/route.ts";
import type { DirectResponse } from "../resources/route-reply.ts";
import type { Rewrite } from "../resources/route-rewrite.ts";
import { replaceHost } from "./replace-host.ts";

/** In Envoy's order: header edits, the host, then the path. `keepOriginals` adds the `x-envoy-original-*` headers. */
export function editRequest(
  action: ForwardAction,
  destination: Destination,
  head: RequestHead,
  stream: StreamInfo,
  keepOriginals: boolean,
): void {
  if (destination.host !== undefined) head.authority = destination.host;
  for (const edits of destination.headers.request) edits.apply(head.headers, stream);
  const host = action.rewriteHost?.(head, stream);
  if (host) replaceHost(head, host, action.appendForwardedHost, keepOriginals);
  rewritePath(action.rewritePath, head, stream, keepOriginals);
}

function rewritePath(rewrite: Rewrite | undefined, head: RequestHead, stream: StreamInfo, keepOriginal: boolean): void {
  const path = head.path === "" ? undefined : rewrite?.(head, stream);
  if (!path) return;
  if (keepOriginal) head.headers.set("x-envoy-original-path", head.path);
  head.path = path;
}

/** For any response on a route that forwards. The edits of other routes are part of their `directReply`. */
export function editResponse(
  selection: Readonly<{ destination: Destination | undefined }> | undefined,
  head: ResponseHead,
  stream: StreamInfo,
): void {
  if (selection?.destination === undefined) return;
  for (const edits of selection.destination.headers.response) edits.apply(head.headers, stream);
}

/** Rewrites the request's path, and gives the place that a redirect leads to. */
export function locate(action: DirectResponse, head: RequestHead, stream: StreamInfo, keepOriginal: boolean): string {
  rewritePath(action.rewritePath, head, stream, keepOriginal);
  return head.path === "" ? "" : action.location(head);
}

export function directReply(
  route: Route,
  action: DirectResponse,
  request: RequestHead,
  stream: StreamInfo,
  keepOriginal: boolean,
): LocalReply {
  const { status, format } = action;
  const response = new ResponseHead(status);
  let { body } = action;
  if (format !== undefined) {
    body = Buffer.from(format.render({ stream, request, localReplyBody: body.toString("latin1") }), "latin1");
    response.headers.set("content-type", format.contentType);
  }
  if (status === 201 || (status >= 300 && status < 400)) {
    const location = locate(action, request, stream, keepOriginal);
    if (location !== "") response.headers.set("location", location);
  }
  // As in Envoy, the edits' formats see the details but not yet the status.
  stream.details = "direct_response";
  for (const edits of route.headers.response) edits.apply(response.headers, stream);
  return new LocalReply(status, body, { headers: [...response.headers], details: stream.details });
}
