import type { RequestHead, ResponseHead } from "../../http/head.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { defineFilter, type FilterContext, type FilterHooks } from "../../registry/filter.ts";
import { LOCAL_RATE_LIMIT, type LocalSettings, localSupport, parseLocalSettings } from "./local-settings.ts";
import { describeAll, routePolicies } from "./policies.ts";
import { RESOURCE_EXHAUSTED } from "./refusal.ts";
import type { TokenBucket } from "./token-bucket.ts";

class LocalRateLimiter implements FilterHooks {
  private shown: TokenBucket | undefined = undefined;

  constructor(
    private readonly context: FilterContext<LocalSettings, LocalSettings>,
    private readonly settings: LocalSettings,
  ) {}

  onRequestHeaders(request: RequestHead): LocalReply | undefined {
    const { settings } = this;
    const { stream, services, route } = this.context;
    if (!settings.enabled(services)) return undefined;
    const policies = settings.policies ?? routePolicies(route?.rateLimits, settings.hostOption, settings.stage);
    const limiter = settings.limiterFor(stream.connection);
    const verdict = limiter.admit(describeAll(policies, false, stream), services.clock.monotonic());
    if (verdict === undefined) return undefined;
    if (verdict.showsHeaders ?? settings.showsHeaders) this.shown = verdict.bucket;
    if (verdict.allowed || verdict.bucket.spec.shadow) return undefined;
    if (settings.enforced(services)) return this.refusal();
    for (const addition of settings.unenforcedHeaders) {
      addition.write(request.headers, addition.valueFor(request.headers, { stream, request }));
    }
    return undefined;
  }

  onResponseHeaders({ headers }: ResponseHead): void {
    const { shown } = this;
    if (shown === undefined) return;
    const now = this.context.services.clock.monotonic();
    headers.append("x-ratelimit-limit", String(shown.spec.maxTokens));
    headers.append("x-ratelimit-remaining", String(shown.remaining(now)));
    headers.append("x-ratelimit-reset", String(shown.secondsToNextToken(now)));
  }

  private refusal(): LocalReply {
    const { status, refusalHeaders, resourceExhausted } = this.settings;
    const headers = new HeaderMap();
    refusalHeaders?.apply(headers, this.context.stream);
    return new LocalReply(status, "local_rate_limited", {
      headers: [...headers],
      details: "local_rate_limited",
      flag: "RL",
      ...(resourceExhausted && { grpcStatus: RESOURCE_EXHAUSTED }),
    });
  }
}

export const localRateLimitFilter = defineFilter({
  name: "envoy.filters.http.local_ratelimit",
  runs: ["request"],
  support: localSupport,
  config: { type: LOCAL_RATE_LIMIT, parse: parseLocalSettings },
  override: {
    type: LOCAL_RATE_LIMIT,
    parse(proto, at): LocalSettings {
      if (proto.token_bucket === undefined) throw at.field("token_bucket").error("is required in an override");
      return parseLocalSettings(proto, at);
    },
  },
  create: (context) => new LocalRateLimiter(context, context.override ?? context.config),
});
