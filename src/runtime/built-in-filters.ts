import { attemptHeadersFilter } from "../filters/attempt-headers.ts";
import { apiKeyAuthFilter } from "../filters/auth/api-key-auth.ts";
import { basicAuthFilter } from "../filters/auth/basic-auth.ts";
import { credentialInjectorFilter } from "../filters/auth/credential-injector.ts";
import { bufferFilter } from "../filters/buffer.ts";
import { compressorFilter } from "../filters/compression/compressor.ts";
import { decompressorFilter } from "../filters/compression/decompressor.ts";
import { corsFilter } from "../filters/cors.ts";
import { csrfFilter } from "../filters/csrf.ts";
import { customResponseFilter } from "../filters/custom-response.ts";
import { extAuthzFilter } from "../filters/ext-authz/ext-authz.ts";
import { faultFilter } from "../filters/fault/fault.ts";
import { grpcStatsFilter } from "../filters/grpc/stats.ts";
import { grpcWebFilter } from "../filters/grpc/web.ts";
import { headerMutationFilter } from "../filters/header-mutation.ts";
import { headerToMetadataFilter } from "../filters/header-to-metadata.ts";
import { healthCheckFilter } from "../filters/health-check.ts";
import { istioAlpnFilter } from "../filters/istio/alpn.ts";
import { istioMetadataExchangeFilter } from "../filters/istio/metadata-exchange.ts";
import { istioStatsFilter } from "../filters/istio/stats.ts";
import { jwtAuthnFilter } from "../filters/jwt/jwt-authn.ts";
import { globalRateLimitFilter } from "../filters/rate-limit/global-rate-limit.ts";
import { localRateLimitFilter } from "../filters/rate-limit/local-rate-limit.ts";
import { rbacFilter } from "../filters/rbac.ts";
import { routerFilter } from "../filters/router.ts";
import { setFilterStateFilter } from "../filters/set-filter-state.ts";
import { setMetadataFilter } from "../filters/set-metadata.ts";
import { statefulSessionFilter } from "../filters/stateful-session/stateful-session.ts";
import { upstreamCodecFilter } from "../filters/upstream-codec.ts";
import type { FilterDefinition } from "../registry/filter.ts";

export const BUILT_IN_FILTERS: readonly FilterDefinition[] = Object.freeze([
  routerFilter,
  upstreamCodecFilter,
  faultFilter,
  localRateLimitFilter,
  globalRateLimitFilter,
  extAuthzFilter,
  rbacFilter,
  headerMutationFilter,
  attemptHeadersFilter,
  compressorFilter,
  decompressorFilter,
  grpcWebFilter,
  grpcStatsFilter,
  jwtAuthnFilter,
  basicAuthFilter,
  apiKeyAuthFilter,
  credentialInjectorFilter,
  bufferFilter,
  corsFilter,
  csrfFilter,
  customResponseFilter,
  headerToMetadataFilter,
  healthCheckFilter,
  setFilterStateFilter,
  setMetadataFilter,
  statefulSessionFilter,
  istioAlpnFilter,
  istioMetadataExchangeFilter,
  istioStatsFilter,
]);
