import type { RequestHead, ResponseHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import { type HeaderMatcher, parseHeaderMatcher } from "../match/header-matcher.ts";
import { defineFilter, type FilterContext, type FilterHooks } from "../registry/filter.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import { IMMEDIATE_FAIL } from "../upstream/health/host-monitor.ts";

const CONFIG = "envoy.extensions.filters.http.health_check.v3.HealthCheck";
const DEGRADED = "x-envoy-degraded";

interface HealthCheckConfig {
  readonly headers: readonly HeaderMatcher[];
  readonly passesThrough: boolean;
  readonly cacheMs: number;
  readonly leastPercents: readonly (readonly [cluster: string, percent: number])[];
}

interface Cache {
  last: Readonly<{ reply: LocalReply; expires: number }> | undefined;
}

function parseConfig(proto: Message<typeof CONFIG>, at: FieldPath): HealthCheckConfig {
  const passesThrough = proto.pass_through_mode ?? false;
  const cacheMs = toMs(proto.cache_time) ?? 0;
  if (cacheMs > 0 && !passesThrough) throw at.field("cache_time").error("needs pass_through_mode");
  const percentages = [...(proto.cluster_min_healthy_percentages ?? [])];
  return {
    headers: at.each("headers", proto.headers, parseHeaderMatcher),
    passesThrough,
    cacheMs,
    leastPercents: percentages.map(([cluster, { value = 0 }]) => [cluster, Math.floor(value)]),
  };
}

class HealthCheck implements FilterHooks {
  private isCheck = false;
  private forwarded = false;

  constructor(private readonly context: FilterContext<HealthCheckConfig, never, Cache>) {}

  onRequestHeaders(head: RequestHead): LocalReply | undefined {
    const { config, state, services } = this.context;
    this.isCheck = config.headers.every((matches) => matches(head));
    if (!this.isCheck) return undefined;
    this.context.stream.healthCheck = true;
    if (services.server.failsHealthChecks) return new LocalReply(503, "", { details: "health_check_failed" });
    if (!config.passesThrough) return this.verdict();
    if (state.last !== undefined && services.clock.monotonic() < state.last.expires) return state.last.reply;
    this.forwarded = true;
    return undefined;
  }

  onResponseHeaders({ status, headers }: ResponseHead): void {
    const { config, state, services, proxy } = this.context;
    if (services.server.failsHealthChecks) headers.set(IMMEDIATE_FAIL, "true");
    if (!this.isCheck) return;
    headers.set("x-envoy-upstream-healthchecked-cluster", proxy?.nodeCluster ?? "");
    if (!this.forwarded || config.cacheMs === 0) return;
    const reply = new LocalReply(status, "", {
      headers: headers.has(DEGRADED) ? [[DEGRADED, ""]] : [],
      details: "health_check_cached",
    });
    state.last = { reply, expires: services.clock.monotonic() + config.cacheMs };
  }

  private verdict(): LocalReply {
    const { leastPercents } = this.context.config;
    for (const [cluster, percent] of leastPercents) {
      const hosts = this.context.proxy?.countHosts(cluster);
      if (hosts === undefined) return failure("no_cluster_found");
      if (hosts.total === 0 && percent > 0) return failure("cluster_empty");
      if (hosts.available * 100 < hosts.total * percent) return failure("cluster_unhealthy");
    }
    const details = leastPercents.length > 0 ? "health_check_ok_cluster_healthy" : "health_check_ok";
    return new LocalReply(200, "", { details });
  }
}

function failure(reason: string): LocalReply {
  return new LocalReply(503, "", { details: `health_check_failed_${reason}` });
}

export const healthCheckFilter = defineFilter({
  name: "envoy.filters.http.health_check",
  runs: ["request"],
  support: {
    [CONFIG]: { implemented: ["pass_through_mode", "cache_time", "cluster_min_healthy_percentages", "headers"] },
  },
  config: { type: CONFIG, parse: parseConfig },
  setup: (): Cache => ({ last: undefined }),
  create: (context) => new HealthCheck(context),
});
