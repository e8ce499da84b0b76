import { parseStringMatcher, type StringMatcher } from "../../match/string-matcher.ts";
import { toWireText } from "../../match/wire-text.ts";
import { readDataSource } from "../../resources/data-source.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import { type Message, toMs } from "../../schema/message.ts";
import { parseHeaderName } from "../auth/header-name.ts";
import { type ClaimHeader, parseClaimHeader } from "./claim-headers.ts";
import { FAILURES, type Failure } from "./failure.ts";
import { type KeySet, parseKeySet } from "./key-set.ts";
import { type Place, parsePlaces } from "./places.ts";
import { parseRemoteSource, type RemoteSource } from "./remote-source.ts";
import type { Token } from "./token.ts";

/** Whose tokens are accepted, and what is passed on from them. An empty issuer or metadata key is not set. */
export interface Provider {
  readonly name: string;
  readonly issuer: string;
  readonly audiences: ReadonlySet<string>;
  readonly subjects: StringMatcher | undefined;
  /** Present if a token must expire. */
  readonly maxLifetimeMs: number | undefined;
  readonly skewSeconds: number;
  readonly localKeys: KeySet | undefined;
  readonly remote: RemoteSource | undefined;
  readonly cache: Readonly<{ size: number; longestToken: number }> | undefined;
  readonly places: readonly Place[];
  readonly forwardsToken: boolean;
  readonly payloadHeader: string | undefined;
  readonly padsPayload: boolean;
  readonly claimHeaders: readonly ClaimHeader[];
  readonly payloadKey: string;
  readonly spaceDelimitedClaims: readonly string[];
  readonly headerKey: string;
  readonly failureKey: string;
  readonly rematches: boolean;
}

/** Envoy compares audiences without an HTTP scheme or a final slash. */
function bareAudience(audience: string): string {
  return audience.replace(/^https?:\/\//, "").replace(/\/$/, "");
}

export function audienceSet(audiences: readonly string[] = []): ReadonlySet<string> {
  return new Set(audiences.map(bareAudience));
}

function parseLocalKeys(proto: Message<"envoy.config.core.v3.DataSource">, at: FieldPath): KeySet | undefined {
  const bytes = readDataSource(proto, at);
  const keys = parseKeySet(bytes);
  if (keys !== undefined) return keys;
  if (bytes.length > 0) throw at.error("must be a JWKS with a usable key");
  at.warn("is empty, so no token is accepted");
  return undefined;
}

export function parseProvider(
  name: string,
  proto: Message<"envoy.extensions.filters.http.jwt_authn.v3.JwtProvider">,
  at: FieldPath,
): Provider {
  const cache = proto.jwt_cache_config;
  return {
    name,
    issuer: proto.issuer ?? "",
    audiences: audienceSet(proto.audiences),
    subjects: proto.subjects && parseStringMatcher(proto.subjects, at.field("subjects")),
    maxLifetimeMs: toMs(proto.max_lifetime) ?? (proto.require_expiration ? Number.POSITIVE_INFINITY : undefined),
    skewSeconds: proto.clock_skew_seconds || 60,
    localKeys: proto.local_jwks && parseLocalKeys(proto.local_jwks, at.field("local_jwks")),
    remote: proto.remote_jwks && parseRemoteSource(proto.remote_jwks, at.field("remote_jwks")),
    cache: cache && { size: cache.jwt_cache_size || 100, longestToken: cache.jwt_max_token_size || 4096 },
    places: parsePlaces(proto, at),
    forwardsToken: proto.forward ?? false,
    payloadHeader: parseHeaderName(proto.forward_payload_header, at.field("forward_payload_header")),
    padsPayload: proto.pad_forward_payload_header ?? false,
    claimHeaders: at.each("claim_to_headers", proto.claim_to_headers, parseClaimHeader),
    payloadKey: proto.payload_in_metadata ?? "",
    spaceDelimitedClaims: proto.normalize_payload_in_metadata?.space_delimited_claims ?? [],
    headerKey: proto.header_in_metadata ?? "",
    failureKey: proto.failed_status_in_metadata ?? "",
    rematches: proto.clear_route_cache ?? false,
  };
}

export function headersWrittenBy(providers: readonly Provider[]): ReadonlySet<string> {
  return new Set(
    providers.flatMap(({ payloadHeader, claimHeaders }) =>
      claimHeaders.map(({ header }) => header).concat(payloadHeader ?? []),
    ),
  );
}

export function checkClaims(
  token: Token,
  { skewSeconds, subjects, maxLifetimeMs }: Provider,
  audiences: ReadonlySet<string>,
  nowMs: number,
): Failure | undefined {
  const now = Math.floor(nowMs / 1000);
  if (now + skewSeconds < token.notBefore) return FAILURES.notYetValid;
  if (token.expiry !== 0 && now > token.expiry + skewSeconds) return FAILURES.expired;
  if (audiences.size > 0 && !token.audiences.some((each) => audiences.has(bareAudience(each)))) {
    return FAILURES.audience;
  }
  if (subjects?.(toWireText(token.subject)) === false) return FAILURES.verification;
  if (maxLifetimeMs !== undefined && (token.expiry === 0 || token.expiry * 1000 - nowMs > maxLifetimeMs)) {
    return FAILURES.verification;
  }
  return undefined;
}
