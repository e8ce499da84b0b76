import type { SupportTable } from "../../schema/support.ts";

export const jwtSupport: SupportTable = {
  "envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication": {
    implemented: [
      "providers",
      "rules",
      "filter_state_rules",
      "bypass_cors_preflight",
      "requirement_map",
      "strip_failure_response",
    ],
    inert: { stat_prefix: "Nuncio does not keep these stats" },
  },
  "envoy.extensions.filters.http.jwt_authn.v3.PerRouteConfig": { implemented: ["disabled", "requirement_name"] },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtProvider": {
    implemented: [
      "issuer",
      "audiences",
      "subjects",
      "require_expiration",
      "max_lifetime",
      "remote_jwks",
      "local_jwks",
      "forward",
      "from_headers",
      "from_params",
      "from_cookies",
      "forward_payload_header",
      "pad_forward_payload_header",
      "payload_in_metadata",
      "normalize_payload_in_metadata",
      "header_in_metadata",
      "failed_status_in_metadata",
      "clock_skew_seconds",
      "jwt_cache_config",
      "claim_to_headers",
      "clear_route_cache",
    ],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtProvider.NormalizePayload": {
    implemented: ["space_delimited_claims"],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtHeader": { implemented: ["name", "value_prefix"] },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtCacheConfig": {
    implemented: ["jwt_cache_size", "jwt_max_token_size"],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtClaimToHeader": {
    implemented: ["header_name", "claim_name", "claim_path"],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtClaimToHeader.PathSegment": { implemented: ["key"] },
  "envoy.extensions.filters.http.jwt_authn.v3.RemoteJwks": {
    implemented: ["http_uri", "cache_duration", "async_fetch", "retry_policy"],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.JwksAsyncFetch": {
    implemented: ["fast_listener", "failed_refetch_duration"],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.RequirementRule": {
    implemented: ["match", "requires", "requirement_name"],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.FilterStateRule": { implemented: ["name", "requires"] },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtRequirement": {
    implemented: [
      "provider_name",
      "provider_and_audiences",
      "requires_any",
      "requires_all",
      "allow_missing_or_failed",
      "allow_missing",
    ],
  },
  "envoy.extensions.filters.http.jwt_authn.v3.ProviderWithAudiences": { implemented: ["provider_name", "audiences"] },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtRequirementOrList": { implemented: ["requirements"] },
  "envoy.extensions.filters.http.jwt_authn.v3.JwtRequirementAndList": { implemented: ["requirements"] },
};
