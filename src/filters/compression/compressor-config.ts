import { parseStringMatcher } from "../../match/string-matcher.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { type FeatureFlag, parseFeatureFlag } from "./feature-flag.ts";
import { compressorLibrarySupport, isZstdCompressor, type Library, parseCompressorLibrary } from "./libraries.ts";

const PACKAGE = "envoy.extensions.filters.http.compressor.v3";
export const COMPRESSOR = `${PACKAGE}.Compressor`;
export const COMPRESSOR_PER_ROUTE = `${PACKAGE}.CompressorPerRoute`;
const COMMON = `${COMPRESSOR}.CommonDirectionConfig`;

export const compressorSupport: SupportTable = {
  ...compressorLibrarySupport,
  [COMPRESSOR]: {
    implemented: [
      "content_length",
      "content_type",
      "disable_on_etag_header",
      "remove_accept_encoding_header",
      "runtime_enabled",
      "compressor_library",
      "request_direction_config",
      "response_direction_config",
      "choose_first",
    ],
  },
  [COMMON]: { implemented: ["enabled", "min_content_length", "content_type", "content_type_matcher"] },
  "envoy.extensions.filters.http.compressor.v3.Compressor.RequestDirectionConfig": { implemented: ["common_config"] },
  "envoy.extensions.filters.http.compressor.v3.Compressor.ResponseDirectionConfig": {
    implemented: [
      "common_config",
      "disable_on_etag_header",
      "weaken_etag_on_compress",
      "remove_accept_encoding_header",
      "uncompressible_response_codes",
      "status_header_enabled",
    ],
  },
  [COMPRESSOR_PER_ROUTE]: { implemented: ["disabled", "overrides"] },
  "envoy.extensions.filters.http.compressor.v3.CompressorOverrides": {
    implemented: ["response_direction_config", "compressor_library"],
  },
  "envoy.extensions.filters.http.compressor.v3.ResponseDirectionOverrides": {
    implemented: ["remove_accept_encoding_header"],
  },
};

const DEFAULT_MIN_LENGTH = 30;
const DEFAULT_TYPES = [
  "application/ecmascript",
  "application/grpc-web",
  "application/grpc-web+proto",
  "application/javascript",
  "application/json",
  "application/x-javascript",
  "application/x-json",
  "application/xhtml+xml",
  "application/xml",
  "image/svg+xml",
  "text/css",
  "text/ecmascript",
  "text/html",
  "text/javascript",
  "text/js",
  "text/jscript",
  "text/plain",
  "text/x-javascript",
  "text/x-js",
  "text/xml",
];

export interface DirectionRules {
  readonly enabled: FeatureFlag;
  readonly minLength: number;
  allowsType(mediaType: string): boolean;
}

export interface CompressorConfig {
  /** Undefined if the filter stands aside. */
  readonly library: Library | undefined;
  readonly chooseFirst: boolean;
  readonly request: DirectionRules | undefined;
  readonly response: DirectionRules;
  readonly etag: "skip-response" | "weaken" | "remove";
  readonly removesAcceptEncoding: boolean;
  readonly uncompressibleStatuses: readonly number[];
  readonly reportsStatus: boolean;
}

/** What is undefined is left to the filter's config. */
export interface CompressorOverride {
  readonly compressesResponses: boolean | undefined;
  readonly removesAcceptEncoding: boolean | undefined;
  readonly library: Library | undefined;
}

function parseRules(proto: Message<typeof COMMON>, at: FieldPath): DirectionRules {
  const matchers = at.each("content_type_matcher", proto.content_type_matcher, parseStringMatcher);
  const types = new Set(
    proto.content_type?.length ? proto.content_type.map((type) => type.toLowerCase()) : DEFAULT_TYPES,
  );
  return {
    enabled: parseFeatureFlag(proto.enabled),
    minLength: proto.min_content_length || DEFAULT_MIN_LENGTH,
    allowsType: (type) =>
      matchers.length > 0 ? matchers.some((matches) => matches(type)) : types.has(type.toLowerCase()),
  };
}

/** The deprecated top-level fields, which count only when there is no `response_direction_config`. */
function legacyResponseConfig(
  proto: Message<typeof COMPRESSOR>,
): Message<`${typeof COMPRESSOR}.ResponseDirectionConfig`> {
  return {
    common_config: {
      enabled: proto.runtime_enabled ?? {},
      min_content_length: proto.content_length ?? 0,
      content_type: proto.content_type ?? [],
    },
    disable_on_etag_header: proto.disable_on_etag_header ?? false,
    remove_accept_encoding_header: proto.remove_accept_encoding_header ?? false,
  };
}

export function parseCompressor(proto: Message<typeof COMPRESSOR>, at: FieldPath): CompressorConfig {
  const { request_direction_config: request, response_direction_config: response = legacyResponseConfig(proto) } =
    proto;
  const unweakened = response.disable_on_etag_header ? "skip-response" : "remove";
  const libraryAt = at.field("compressor_library");
  // Any client takes a response that is not compressed, so zstd can be left out where the request stays as it is.
  const editsRequests = request !== undefined || response.remove_accept_encoding_header;
  const standsAside = !editsRequests && isZstdCompressor(proto.compressor_library, libraryAt);
  if (standsAside) libraryAt.inert("there is no zstd, so this filter and its overrides do nothing");
  return {
    library: standsAside ? undefined : parseCompressorLibrary(proto.compressor_library, libraryAt),
    chooseFirst: proto.choose_first ?? false,
    request: request && parseRules(request.common_config ?? {}, at.field("request_direction_config.common_config")),
    response: parseRules(response.common_config ?? {}, at.field("response_direction_config.common_config")),
    etag: response.weaken_etag_on_compress ? "weaken" : unweakened,
    removesAcceptEncoding: response.remove_accept_encoding_header ?? false,
    uncompressibleStatuses: response.uncompressible_response_codes ?? [],
    reportsStatus: response.status_header_enabled ?? false,
  };
}

export function parseCompressorOverride(
  { disabled, overrides = {} }: Message<typeof COMPRESSOR_PER_ROUTE>,
  at: FieldPath,
): CompressorOverride {
  const { response_direction_config: response, compressor_library: library } = overrides;
  return {
    compressesResponses: disabled ? false : response && true,
    removesAcceptEncoding: response?.remove_accept_encoding_header,
    library: library && parseCompressorLibrary(library, at.field("overrides.compressor_library")),
  };
}
