import type { FieldPath } from "../../schema/field-path.ts";
import { type Message, toMs } from "../../schema/message.ts";
import { parseBackOff } from "../../xds/grpc-service.ts";

/** Where a provider's keys are fetched from, and when. */
export interface RemoteSource {
  readonly cluster: string;
  readonly authority: string;
  readonly path: string;
  /** For a fetch with all its retries. 0 is no limit. */
  readonly timeoutMs: number;
  readonly cacheMs: number;
  /** Present if keys are fetched ahead of need: the wait after such a fetch has failed. */
  readonly refetchAfterFailureMs: number | undefined;
  readonly retries: number;
  readonly backOff: Readonly<{ baseMs: number; maxMs: number }>;
}

const DEFAULT_CACHE_MS = 600_000;
const DEFAULT_REFETCH_MS = 1_000;
const DEFAULT_BACK_OFF = Object.freeze({ baseMs: 1_000, maxMs: 10_000 });
const URI = /^[a-z][a-z0-9+.-]*:\/\/([!"$-.0->@-~]+)([/?][!"$-~]*)?(?:#[!-~]*)?$/i;

export function parseRemoteSource(
  proto: Message<"envoy.extensions.filters.http.jwt_authn.v3.RemoteJwks">,
  at: FieldPath,
): RemoteSource {
  const { http_uri: target = {}, async_fetch: ahead, retry_policy: retry } = proto;
  const [, authority, path = "/"] = URI.exec(target.uri ?? "") ?? [];
  if (authority === undefined) throw at.field("http_uri.uri").error("must be an absolute URI");
  if (retry?.retry_on) at.field("retry_policy.retry_on").inert("a key fetch is retried on a 5xx and on no answer");
  const backOffAt = at.field("retry_policy.retry_back_off");
  return {
    cluster: target.cluster ?? "",
    authority,
    path: path.startsWith("/") ? path : `/${path}`,
    timeoutMs: toMs(target.timeout) ?? 0,
    cacheMs: toMs(proto.cache_duration) ?? DEFAULT_CACHE_MS,
    refetchAfterFailureMs: ahead && (toMs(ahead.failed_refetch_duration) ?? DEFAULT_REFETCH_MS),
    retries: retry === undefined ? 0 : (retry.num_retries ?? 1),
    backOff: (retry?.retry_back_off && parseBackOff(retry.retry_back_off, backOffAt)) ?? DEFAULT_BACK_OFF,
  };
}
