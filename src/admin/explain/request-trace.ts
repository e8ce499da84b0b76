import type { LocalReply } from "../../http/local-reply.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import { fromWireText } from "../../match/wire-text.ts";
import type { Snapshot } from "../../resolver/manager-resolver.ts";
import { NO_OVERRIDES } from "../../resources/overrides.ts";
import { NO_HOST, NO_ROUTE, NO_ROUTER } from "../../router/failure-replies.ts";
import { checkStrictly } from "../../router/request-controls.ts";
import { directReply } from "../../router/route-edits.ts";
import { prepareRequestHeaders } from "../../runtime/request-headers.ts";
import { cleanHost, cleanPath } from "../../runtime/request-target.ts";
import type { RoutingView } from "../../runtime/routing-view.ts";
import { allowsUpgrade, upgradeRefusal, upgradeTypeOf } from "../../runtime/upgrades.ts";
import type {
  Caveat,
  ExplainedCluster,
  ExplainedFilter,
  ExplainedRequest,
  Explanation,
  Outcome,
} from "./explanation.ts";
import { placeOverrides, rerouteCaveats, traceFilters } from "./filter-trace.ts";
import { type Forward, selectedPosition, traceForwarding } from "./forward-trace.ts";
import { traceRoute } from "./route-trace.ts";
import type { ShownConfig } from "./shown-config.ts";

export type Findings = Partial<Explanation> & Pick<Explanation, "outcome">;

const NO_FILTER_CONFIG: Outcome = { kind: "reply", status: 500, details: "filter_config_not_found" };

/** Follows `RequestStream` and the router step by step, but runs no filter and picks no host. */
export function traceRequest(view: RoutingView, snapshot: Snapshot, stream: StreamInfo, shown: ShownConfig): Findings {
  const { request: head } = stream;
  const { settings } = snapshot.http;
  const sent = head.clone();
  const badPath = cleanPath(head, settings.target);
  if (badPath !== undefined) return { outcome: outcomeOf(badPath) };
  const port = cleanHost(head, settings.target, stream.connection.local);
  const rejection = prepareRequestHeaders(stream, settings, snapshot.routes?.internalOnlyHeaders, view.context);
  if (rejection !== undefined) return { outcome: outcomeOf(rejection) };

  const trace = traceRoute(view, snapshot, stream, shown);
  const { selection } = trace;
  const request: ExplainedRequest = {
    method: head.method,
    authority: fromWireText(head.authority),
    path: fromWireText(head.path),
    internal: stream.internal,
    changes: shown.changes(sent, head),
  };
  const routed = { request, ...trace.sections, caveats: trace.caveats };
  stream.route = selection?.route;
  stream.virtualHostName = selection?.virtualHost.name;
  stream.routeName = selection?.route.name;
  if (port !== undefined && head.method === "CONNECT") head.authority += port;
  let { pipeline } = snapshot;
  const upgrade = upgradeTypeOf(head);
  if (upgrade !== undefined && allowsUpgrade(upgrade, snapshot, selection?.route.limits)) {
    pipeline = snapshot.upgradePipelines.get(upgrade) ?? pipeline;
  } else if (upgrade !== undefined && selection !== undefined) {
    return { ...routed, outcome: outcomeOf(upgradeRefusal(stream.protocol)) };
  }

  const position = selection ? selectedPosition(selection) : -1;
  const overrides = placeOverrides(selection?.overrides ?? NO_OVERRIDES, trace.protos, position);
  const request_filters = traceFilters(pipeline.requestChain, "listener", overrides, shown);
  const caveats: Caveat[] = [...trace.caveats, ...rerouteCaveats(request_filters)];
  const filtered = { ...routed, request_filters, caveats };
  const { router } = pipeline;
  if (!view.offline && lacksConfig(request_filters)) return { ...filtered, outcome: NO_FILTER_CONFIG };
  if (view.offline && snapshot.routes === undefined) {
    const summary = "Where the request goes is unknown: the file has no usable route configuration for it.";
    return { ...filtered, summary, outcome: { kind: "unknown" } };
  }
  if (router === undefined) return { ...filtered, outcome: outcomeOf(NO_ROUTER) };
  if (selection === undefined) return { ...filtered, outcome: outcomeOf(NO_ROUTE) };
  const { action } = selection.route;
  if (action.kind === "direct") {
    const reply = directReply(selection.route, action, head, stream, false);
    return { ...filtered, outcome: outcomeOf(reply, (location) => shown.location(location)) };
  }
  const refusal = checkStrictly(head.headers, router.strictHeaders);
  if (refusal !== undefined) return { ...filtered, outcome: outcomeOf(refusal) };
  if (action.policy.autoHostRewrite) {
    caveats.push({ kind: "unknown", text: "With auto_host_rewrite, the host that is picked sets the authority." });
  }
  const forward = { view, stream, pipeline, action, trace, shown };
  const forwarded = traceForwarding(forward, position);
  return { ...filtered, ...forwarded, outcome: outcomeAt(forwarded.clusters[position], forward) };
}

function lacksConfig(filters: readonly ExplainedFilter[]): boolean {
  return filters.some(({ enabled, source }) => enabled && source === "missing");
}

/** What a file lacks, the proxy that it describes may well have, so offline it fails no request. */
function outcomeAt(cluster: ExplainedCluster | undefined, { view, action }: Forward): Outcome {
  if (view.offline || cluster === undefined) return { kind: "forward" };
  if (cluster.state === "missing" && view.context.clusters.byName) return { kind: "forward" };
  if (cluster.state !== "active") {
    return { kind: "reply", status: action.policy.clusterNotFoundStatus, details: "cluster_not_found" };
  }
  if (cluster.hosts.length === 0 && cluster.discovery !== "original") return outcomeOf(NO_HOST);
  return lacksConfig(cluster.attempt_filters) ? NO_FILTER_CONFIG : { kind: "forward" };
}

function outcomeOf({ status, options: { details = "", headers } }: LocalReply, show = fromWireText): Outcome {
  const location = headers?.find(([name]) => name === "location")?.[1];
  return { kind: "reply", status, details, location: location && show(location) };
}
