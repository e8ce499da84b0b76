import type { Address } from "../http/address.ts";
import { RequestHead, ResponseHead } from "../http/head.ts";
import { HeaderMap } from "../http/header-map.ts";
import { StreamInfo } from "../http/stream-info.ts";
import { fromWireText, lowerAscii, toWireText } from "../match/wire-text.ts";
import { selectRouteBy } from "../resolver/select-route.ts";
import type { Chance } from "../resources/route-match.ts";
import type { RouteTable } from "../resources/route-table.ts";
import { editRequest, editResponse, locate } from "../router/route-edits.ts";
import type { Json, JsonObject } from "../schema/message.ts";
import type { HeaderList, RouteFacts, TestInput } from "./check-routes-file.ts";

export interface Trial {
  readonly facts: RouteFacts;
  readonly request: RequestHead;
  readonly response: ResponseHead;
}

const LOOPBACK: Address = { kind: "ip", host: "127.0.0.1", port: 0 };

const NO_FACTS: RouteFacts = {
  cluster_name: "",
  virtual_cluster_name: "",
  virtual_host_name: "",
  host_rewrite: "",
  path_rewrite: "",
  path_redirect: "",
  code_redirect: 0,
};

/** Takes a test's request through the proxy's own selection and edits. */
export function tryRequest(table: RouteTable, input: TestInput, now: number): Trial {
  const stream = streamFor(input, now);
  const { request } = stream;
  const response = new ResponseHead(200, headersOf(input.additional_response_headers));
  const selection = selectRouteBy(table, stream, chanceFor(input));
  if (selection === undefined) return { facts: NO_FACTS, request, response };
  const { virtualHost, route, destination, virtualCluster = "" } = selection;
  const { action } = route;
  stream.virtualHostName = virtualHost.name;
  stream.routeName = route.name;
  stream.clusterName = destination?.cluster;
  stream.response = response;
  if (action.kind === "direct") {
    response.status = action.status;
    const location = fromWireText(locate(action, request, stream, true));
    // Envoy's tool sets these before the edits, although its proxy does so after them.
    if (action.body.length > 0) {
      response.headers.set("content-type", "text/plain");
      response.headers.set("content-length", String(action.body.length));
    }
    for (const edits of route.headers.response) edits.apply(response.headers, stream);
    return { facts: { ...NO_FACTS, path_redirect: location, code_redirect: action.status }, request, response };
  }
  if (destination !== undefined) editRequest(action, destination, request, stream, true);
  editResponse(selection, response, stream);
  const facts = {
    ...NO_FACTS,
    cluster_name: destination?.cluster ?? "",
    virtual_cluster_name: virtualCluster,
    virtual_host_name: virtualHost.name,
    host_rewrite: fromWireText(request.authority),
    path_rewrite: fromWireText(request.path),
  };
  return { facts, request, response };
}

function streamFor(input: TestInput, now: number): StreamInfo {
  const scheme = input.ssl ? "https" : "http";
  const headers = headersOf(input.additional_request_headers);
  if (!headers.has("x-forwarded-proto")) headers.set("x-forwarded-proto", scheme);
  if (input.internal) headers.set("x-envoy-internal", "true");
  const request = new RequestHead(input.method, scheme, toWireText(input.authority), toWireText(input.path), headers);
  const stream = new StreamInfo(request, "HTTP/1.1", { id: 0, remote: LOOPBACK, local: LOOPBACK }, now);
  stream.internal = input.internal ?? false;
  for (const { metadata_namespace: namespace = "", value = {}, allow_overwrite } of input.dynamic_metadata ?? []) {
    const earlier = stream.metadata.get(namespace);
    if (earlier === undefined || allow_overwrite) stream.metadata.set(namespace, merge(earlier, value) as JsonObject);
  }
  return stream;
}

function headersOf(list: HeaderList = []): HeaderMap {
  return new HeaderMap(list.flatMap(({ key = "", value = "" }) => [lowerAscii(key), toWireText(value)]));
}

/** Lists are joined and structs merged, as by Envoy's set_metadata filter. */
function merge(earlier: Json | undefined, later: Json): Json {
  if (Array.isArray(earlier) || Array.isArray(later)) {
    return Array.isArray(earlier) && Array.isArray(later) ? [...earlier, ...later] : later;
  }
  if (typeof earlier !== "object" || typeof later !== "object" || earlier === null || later === null) return later;
  const merged = new Map(Object.entries(earlier));
  for (const [key, value] of Object.entries(later)) merged.set(key, merge(merged.get(key), value));
  return Object.fromEntries(merged);
}

/** In Envoy's tool a fraction is off unless the test names its key, and a numerator of 0 counts as 1. */
function chanceFor({ random_value = 0n, runtime }: TestInput): Chance {
  return {
    below: (bound) => Number(random_value % BigInt(bound)),
    weightOf: ({ weight }) => weight,
    admits: ({ key, numerator, denominator }) =>
      key === runtime && random_value % BigInt(denominator) < Math.max(numerator, 1),
  };
}
