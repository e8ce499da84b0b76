import type { RequestHead, ResponseHead } from "../../http/head.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { LocalReply } from "../../http/local-reply.ts";
import type { RateLimitPolicy } from "../../http/route-info.ts";
import {
  defineFilter,
  type FilterContext,
  type FilterHooks,
  type FilterScope,
  type Outcome,
} from "../../registry/filter.ts";
import type { Header } from "../service-headers.ts";
import {
  type GlobalOverride,
  type GlobalSettings,
  globalSupport,
  parseGlobalOverride,
  parseGlobalSettings,
  RATE_LIMIT,
  RATE_LIMIT_PER_ROUTE,
} from "./global-settings.ts";
import { askService, type LimitAnswer, type LimitQuestion } from "./limit-service.ts";
import { describeAll, routePolicies } from "./policies.ts";
import { RESOURCE_EXHAUSTED } from "./refusal.ts";

class GlobalRateLimiter implements FilterHooks {
  private policies: readonly RateLimitPolicy[] = [];
  private responseHeaders: readonly Header[] = [];

  constructor(private readonly context: FilterContext<GlobalSettings, GlobalOverride, FilterScope>) {}

  onRequestHeaders(head: RequestHead): Outcome {
    const { context } = this;
    const { config, services, route } = context;
    if (route?.rateLimits === undefined || !config.enabled(services)) return undefined;
    const internal = head.headers.get("x-envoy-internal") === "true";
    if (config.internal !== undefined && config.internal !== internal) return undefined;
    this.policies = context.override?.policies ?? config.policies ?? this.routePolicies();
    const question = this.question(false);
    if (question === undefined) return undefined;
    return askService(context, config, question).then(
      (answer) => this.follow(answer, head),
      () => this.failure(),
    );
  }

  onResponseHeaders({ headers }: ResponseHead): void {
    for (const [name, value] of this.responseHeaders) headers.append(name, value);
  }

  /** Reports costs that are known only at the end. The answer can change nothing. */
  onDone(): void {
    const question = this.question(true);
    if (question !== undefined) askService(this.context.state, this.context.config, question).catch(() => {});
  }

  private routePolicies(): RateLimitPolicy[] {
    const { config, override, route, services } = this.context;
    return routePolicies(route?.rateLimits, override?.hostOption ?? "OVERRIDE", config.stage).filter(
      ({ disableKey }) =>
        disableKey === undefined ||
        services.random() < (services.runtimeValues.chance(`ratelimit.${disableKey}.http_filter_enabled`) ?? 1),
    );
  }

  private question(atEnd: boolean): LimitQuestion | undefined {
    const { config, override, stream } = this.context;
    const descriptors = describeAll(this.policies, atEnd, stream);
    if (descriptors.length === 0) return undefined;
    const hits = Number(stream.filterState.get("envoy.ratelimit.hits_addend")) >>> 0;
    return { domain: override?.domain ?? config.domain, descriptors, hits };
  }

  private follow(answer: LimitAnswer, head: RequestHead): LocalReply | undefined {
    const { config, services, stream } = this.context;
    const { overLimit, metadata, requestHeaders, responseHeaders, body } = answer;
    const namespace = config.metadataNamespace;
    if (metadata !== undefined) stream.metadata.set(namespace, { ...stream.metadata.get(namespace), ...metadata });
    const added: readonly Header[] =
      overLimit && config.marksLimited ? [...responseHeaders, ["x-envoy-ratelimited", "true"]] : responseHeaders;
    if (overLimit && config.enforced(services)) {
      const headers = new HeaderMap(added.flat());
      config.refusalHeaders?.apply(headers, stream);
      return new LocalReply(config.status, body, {
        headers: [...headers],
        details: "request_rate_limited",
        flag: "RL",
        ...(config.resourceExhausted && { grpcStatus: RESOURCE_EXHAUSTED }),
      });
    }
    this.responseHeaders = added.filter(([name]) => name !== "content-type");
    for (const [name, value] of requestHeaders) head.headers.append(name, value);
    return undefined;
  }

  private failure(): LocalReply | undefined {
    const { config, services } = this.context;
    if (!config.deniesOnFailure(services)) return undefined;
    return new LocalReply(config.failureStatus, "", { details: "rate_limiter_error", flag: "RLSE" });
  }
}

export const globalRateLimitFilter = defineFilter({
  name: "envoy.filters.http.ratelimit",
  runs: ["request"],
  support: globalSupport,
  config: { type: RATE_LIMIT, parse: parseGlobalSettings },
  override: { type: RATE_LIMIT_PER_ROUTE, parse: parseGlobalOverride },
  setup: (_config, scope): FilterScope => scope,
  create: (context) => new GlobalRateLimiter(context),
});
