import { StreamInfo } from "../../http/stream-info.ts";
import { fromWireText } from "../../match/wire-text.ts";
import type { Pipeline } from "../../resolver/live-pipeline.ts";
import type { RouteSelection } from "../../resolver/select-route.ts";
import { RETRY_ON, RETRY_ON_GRPC } from "../../resources/retry-on.ts";
import type { RetryPolicy } from "../../resources/retry-policy.ts";
import type { Destination, ForwardAction } from "../../resources/route.ts";
import { firstValue } from "../../resources/route-rewrite.ts";
import { withGrpcConditions } from "../../router/grpc-retries.ts";
import { RequestControls, takeRetryPolicy } from "../../router/request-controls.ts";
import { editRequest } from "../../router/route-edits.ts";
import type { RoutingView } from "../../runtime/routing-view.ts";
import { traceCluster } from "./cluster-trace.ts";
import type { ExplainedCluster, ExplainedRetries, Explanation } from "./explanation.ts";
import { placeOverrides, traceFilters } from "./filter-trace.ts";
import type { RouteProtos, RouteTrace } from "./route-trace.ts";
import type { ShownConfig } from "./shown-config.ts";

/** A request that has reached the router, on a route that forwards. */
export interface Forward {
  readonly view: RoutingView;
  readonly stream: StreamInfo;
  readonly pipeline: Pipeline;
  readonly action: ForwardAction;
  readonly trace: RouteTrace;
  readonly shown: ShownConfig;
}

type Sections = Pick<Explanation, "timeout_ms" | "retry_policy" | "clusters" | "mirrors">;

/** The position of the selected destination, which is a copy when a header names its cluster. */
export function selectedPosition({ route: { action }, destination }: RouteSelection): number {
  if (action.kind !== "forward" || destination === undefined) return -1;
  const { clusterHeader, overrides, headers, weight } = destination;
  return action.destinations.findIndex((each) =>
    clusterHeader === undefined
      ? each === destination
      : each.clusterHeader === clusterHeader &&
        each.overrides === overrides &&
        each.headers === headers &&
        each.weight === weight,
  );
}

export function traceForwarding(forward: Forward, selected: number): Sections {
  const legs = forward.action.destinations.map((each, position) => traceLeg(forward, each, position, selected));
  return {
    timeout_ms: legs[selected]?.timeoutMs,
    retry_policy: legs[selected]?.retries,
    clusters: legs.map(({ cluster }) => cluster),
    mirrors: forward.action.policy.mirrorClusters,
  };
}

/** Takes a copy of the request through the router's own steps, in the router's order. */
function traceLeg(
  { view, stream: original, pipeline, action, trace, shown }: Forward,
  destination: Destination,
  position: number,
  selected: number,
): Readonly<{ cluster: ExplainedCluster; timeoutMs: number; retries: ExplainedRetries | undefined }> {
  const { policy } = action;
  const { clusterHeader } = destination;
  const { protocol, connection, startTime, client, internal, route, routeName, virtualHostName } = original;
  const head = original.request.clone();
  const name = clusterHeader === undefined ? destination.cluster : fromWireText(firstValue(head, clusterHeader));
  const known = { client, internal, route, routeName, virtualHostName, clusterName: name };
  const stream = Object.assign(new StreamInfo(head, protocol, connection, startTime), known);
  const controls = new RequestControls(head, policy, pipeline.router, connection.grpcCaller && policy.statedTimeoutMs);
  controls.announceTimeout(head.headers, 0);
  if (policy.attemptCountInRequest) head.headers.set("x-envoy-attempt-count", "1");
  editRequest(action, destination, head, stream, !pipeline.router?.suppressEnvoyHeaders);
  const retry = takeRetryPolicy(head, connection.grpcCaller ? withGrpcConditions(policy.retry) : policy.retry);

  const ownChain = view.cluster(name)?.attemptChain;
  const chain = ownChain ?? pipeline.attemptChain;
  const overrides = placeOverrides(destination.overrides, trace.protos, position);
  const cluster: ExplainedCluster = {
    ...traceCluster(view, name),
    share: trace.shares?.[position] ?? Number(position === selected),
    selected: position === selected,
    subset: destination.metadataMatch,
    rewrites: shown.rewrites(original.request, head),
    attempt_filters: chain ? traceFilters(chain, ownChain ? "cluster" : "router", overrides, shown) : [],
  };
  const retries = retry && describeRetries(retry, controls, trace.protos, shown);
  return { cluster, timeoutMs: controls.timeoutMs, retries };
}

function describeRetries(
  policy: RetryPolicy,
  { perTryTimeoutMs }: RequestControls,
  protos: RouteProtos | undefined,
  shown: ShownConfig,
): ExplainedRetries {
  const own = protos?.route.route?.retry_policy;
  const proto = own ?? protos?.host.retry_policy;
  const conditions = Object.entries({ ...RETRY_ON, ...RETRY_ON_GRPC });
  return {
    source: own ? "route" : proto ? "virtual_host" : "request_headers",
    retry_on: conditions.filter(([, bit]) => policy.conditions & bit).map(([word]) => word),
    num_retries: policy.retries,
    retriable_status_codes: policy.statusCodes,
    per_try_timeout_ms: perTryTimeoutMs,
    base_interval_ms: policy.baseIntervalMs,
    max_interval_ms: policy.maxIntervalMs,
    config: proto && shown.of("envoy.config.route.v3.RetryPolicy", proto),
  };
}
