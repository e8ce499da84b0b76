import type { CorsPolicy } from "../http/cors-policy.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import { defineFilter, type FilterContext, type FilterHooks } from "../registry/filter.ts";
import { parseCorsPolicy } from "../resources/cors-policy.ts";

class Cors implements FilterHooks {
  /** From the least specific to the most. */
  private policies: readonly CorsPolicy[] = [];
  private allowedOrigin: string | undefined = undefined;

  constructor(private readonly context: FilterContext<unknown, CorsPolicy>) {}

  onRequestHeaders({ method, headers }: RequestHead): LocalReply | undefined {
    const origin = headers.get("origin");
    const { overrides, route, services, stream } = this.context;
    // As in Envoy, only routes that forward have a policy.
    if (!origin || stream.clusterName === undefined) return undefined;
    this.policies = overrides.length > 0 ? overrides : (route?.cors ?? overrides);
    if (!this.policies.at(-1)?.enabled(services)) return undefined;
    const allowed = this.setting("origins")?.some((matches) => matches("*") || matches(origin));
    const wantedMethod = method === "OPTIONS" ? headers.get("access-control-request-method") : undefined;
    if (allowed) this.allowedOrigin = origin;
    if (!wantedMethod || (!allowed && this.setting("forwardsOtherPreflights") !== false)) return undefined;
    const grants = this.preflightHeaders(wantedMethod, headers);
    return new LocalReply(200, "", { headers: grants, details: "cors_response", verbatim: true });
  }

  onResponseHeaders({ headers }: ResponseHead): void {
    if (this.allowedOrigin === undefined) return;
    headers.set("access-control-allow-origin", this.allowedOrigin);
    if (this.setting("credentials")) headers.set("access-control-allow-credentials", "true");
    const exposed = this.setting("exposedHeaders");
    if (exposed !== undefined) headers.set("access-control-expose-headers", exposed);
  }

  /** The origin is added when the reply passes `onResponseHeaders`. */
  private preflightHeaders(wantedMethod: string, request: HeaderMap): [string, string][] {
    const methods = this.setting("methods");
    const headers = this.setting("headers");
    const privateNetwork = request.get("access-control-request-private-network") === "true";
    const grants = {
      "allow-credentials": this.setting("credentials") ? "true" : undefined,
      "allow-methods": methods === "*" ? wantedMethod : methods,
      "allow-headers": headers === "*" ? (request.get("access-control-request-headers") ?? "") : headers,
      "max-age": this.setting("maxAge"),
      "allow-private-network": privateNetwork && this.setting("privateNetwork") ? "true" : undefined,
    };
    return Object.entries(grants).flatMap(([name, value]) =>
      value === undefined ? [] : [[`access-control-${name}`, value]],
    );
  }

  private setting<Key extends keyof CorsPolicy>(key: Key): CorsPolicy[Key] | undefined {
    return this.policies.findLast((policy) => policy[key] !== undefined)?.[key];
  }
}

export const corsFilter = defineFilter({
  name: "envoy.filters.http.cors",
  runs: ["request"],
  support: { "envoy.extensions.filters.http.cors.v3.Cors": { implemented: [] } },
  config: { type: "envoy.extensions.filters.http.cors.v3.Cors", parse: () => ({}) },
  override: { type: "envoy.extensions.filters.http.cors.v3.CorsPolicy", parse: parseCorsPolicy },
  create: (context) => new Cors(context),
});
