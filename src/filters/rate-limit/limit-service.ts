import type { RateLimitDescriptor } from "../../http/route-info.ts";
import { fromWireText } from "../../match/wire-text.ts";
import type { ClusterCaller } from "../../registry/cluster-call.ts";
import { callUnary } from "../../registry/grpc-call.ts";
import type { JsonObject, Message } from "../../schema/message.ts";
import { type Header, isOrdinary, readServiceHeader } from "../service-headers.ts";
import type { GlobalSettings } from "./global-settings.ts";

const METHOD = "/envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit";

type Status = Message<"envoy.service.ratelimit.v3.RateLimitResponse.DescriptorStatus">;

const UNIT_SECONDS = {
  UNKNOWN: 0,
  SECOND: 1,
  MINUTE: 60,
  HOUR: 3600,
  DAY: 86_400,
  WEEK: 7 * 86_400,
  MONTH: 30 * 86_400,
  YEAR: 365 * 86_400,
} as const;

export interface LimitQuestion {
  readonly domain: string;
  readonly descriptors: readonly RateLimitDescriptor[];
  readonly hits: number;
}

export interface LimitAnswer {
  readonly overLimit: boolean;
  readonly requestHeaders: readonly Header[];
  readonly responseHeaders: readonly Header[];
  readonly body: Buffer;
  readonly metadata: JsonObject | undefined;
}

/** Rejects when the service fails, or answers with something that cannot be used. */
export async function askService(
  caller: ClusterCaller,
  { schema, target, timeoutMs, showsHeaders }: GlobalSettings,
  { domain, descriptors, hits }: LimitQuestion,
): Promise<LimitAnswer> {
  const request = schema.encode("envoy.service.ratelimit.v3.RateLimitRequest", {
    domain,
    descriptors: descriptors.map(toProto),
    hits_addend: hits,
  });
  const bytes = await callUnary(caller, target, METHOD, request, timeoutMs);
  const response = schema.decode("envoy.service.ratelimit.v3.RateLimitResponse", bytes);
  const statuses = response.statuses ?? [];
  return {
    overLimit: response.overall_code === "OVER_LIMIT",
    requestHeaders: usable(response.request_headers_to_add),
    responseHeaders: [
      ...usable(response.response_headers_to_add),
      ...quotaHeaders(statuses, (place) => descriptors[place]?.showsHeaders ?? showsHeaders),
    ],
    body: Buffer.from(response.raw_body ?? []),
    metadata: response.dynamic_metadata,
  };
}

/** An invalid header is dropped, since failing the call could let a request that is over its limit through. */
function usable(protos: readonly Message<"envoy.config.core.v3.HeaderValue">[] = []): Header[] {
  return protos.flatMap((proto) => {
    try {
      return [readServiceHeader(proto)].filter(isOrdinary);
    } catch {
      return [];
    }
  });
}

function toProto({
  entries,
  hits,
  limit,
}: RateLimitDescriptor): Message<"envoy.extensions.common.ratelimit.v3.RateLimitDescriptor"> {
  return {
    entries: entries.map(({ key, value }) => ({ key, value: fromWireText(value) })),
    ...(hits !== undefined && { hits_addend: BigInt(hits) }),
    ...(limit && { limit }),
  };
}

/** Tells of the limit that is nearest to being reached, and lists the window of each. */
function quotaHeaders(statuses: readonly Status[], shows: (place: number) => boolean): Header[] {
  let nearest: Status | undefined;
  let shown = false;
  let windows = "";
  for (const [place, status] of statuses.entries()) {
    if (status.current_limit === undefined) continue;
    if (nearest === undefined || (status.limit_remaining ?? 0) < (nearest.limit_remaining ?? 0)) {
      nearest = status;
      shown = shows(place);
    }
    const { requests_per_unit = 0, unit = "UNKNOWN", unit_multiplier = 1, name } = status.current_limit;
    const seconds = UNIT_SECONDS[unit] * unit_multiplier;
    if (seconds > 0 && shows(place)) windows += `, ${requests_per_unit};w=${seconds}${name ? `;name="${name}"` : ""}`;
  }
  if (nearest === undefined || !shown) return [];
  return [
    ...usable([{ key: "x-ratelimit-limit", value: `${nearest.current_limit?.requests_per_unit ?? 0}${windows}` }]),
    ["x-ratelimit-remaining", String(nearest.limit_remaining ?? 0)],
    ["x-ratelimit-reset", String(nearest.duration_until_reset?.seconds ?? 0)],
  ];
}
