import { defineFilter } from "../../registry/filter.ts";
import { ISTIO_STATS, NO_ISTIO_METRICS } from "../../resources/istio-telemetry.ts";

export const istioStatsFilter = defineFilter({
  name: "istio.stats",
  runs: ["request"],
  support: {
    [ISTIO_STATS]: {
      implemented: [],
      inert: {
        debug: NO_ISTIO_METRICS,
        max_peer_cache_size: NO_ISTIO_METRICS,
        stat_prefix: NO_ISTIO_METRICS,
        field_separator: NO_ISTIO_METRICS,
        value_separator: NO_ISTIO_METRICS,
        disable_host_header_fallback: NO_ISTIO_METRICS,
        tcp_reporting_duration: NO_ISTIO_METRICS,
        metrics: NO_ISTIO_METRICS,
        definitions: NO_ISTIO_METRICS,
        reporter: NO_ISTIO_METRICS,
        rotation_interval: NO_ISTIO_METRICS,
        graceful_deletion_interval: NO_ISTIO_METRICS,
      },
    },
  },
  config: { type: ISTIO_STATS, parse: (_proto, at): void => at.inert(NO_ISTIO_METRICS) },
  create: () => ({}),
});
