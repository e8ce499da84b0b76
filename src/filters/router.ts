import { defineFilter, type FilterDefinition } from "../registry/filter.ts";
import { LOGGED_AT_END, parseAccessLogs } from "../resources/access-logs.ts";
import { parseFilterList } from "../resources/filter-list.ts";
import type { RouterConfig } from "../resources/router-config.ts";

const ROUTER = "envoy.extensions.filters.http.router.v3.Router";

export const routerFilter: FilterDefinition = defineFilter({
  name: "envoy.filters.http.router",
  runs: ["request"],
  terminal: true,
  support: {
    [ROUTER]: {
      implemented: [
        "upstream_http_filters",
        "suppress_envoy_headers",
        "upstream_log",
        "strict_check_headers",
        "respect_expected_rq_timeout",
      ],
      inert: {
        dynamic_stats: "Nuncio does not keep these stats",
        suppress_grpc_request_failure_code_stats: "Nuncio does not keep these stats",
        start_child_span: "spawn_upstream_span alone decides whether attempts have spans",
        upstream_log_options: LOGGED_AT_END,
      },
    },
  },
  config: {
    type: ROUTER,
    parse: (proto, at, registry): RouterConfig => ({
      attemptFilters:
        proto.upstream_http_filters &&
        parseFilterList(proto.upstream_http_filters, at.field("upstream_http_filters"), registry, "attempt"),
      suppressEnvoyHeaders: proto.suppress_envoy_headers ?? false,
      upstreamLogs: parseAccessLogs(proto.upstream_log, at.field("upstream_log")),
      strictHeaders: proto.strict_check_headers ?? [],
      respectsExpectedTimeout: proto.respect_expected_rq_timeout ?? false,
    }),
  },
  create: () => ({}),
});
