import { isGrpcRequest } from "../http/grpc.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import { findCookie } from "../match/cookie.ts";
import { denominatorOf } from "../match/fraction.ts";
import { parseHeaderMatcher } from "../match/header-matcher.ts";
import { metadataMatcherSupport, parseMetadataMatcher } from "../match/metadata-matcher.ts";
import { findQueryParameter } from "../match/query.ts";
import { parseStringMatcher } from "../match/string-matcher.ts";
import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { type PathMatch, parsePathMatch, routePathSupport } from "./route-path.ts";

export interface RuntimeFraction {
  readonly key: string;
  readonly numerator: number;
  readonly denominator: number;
}

/** What chance decides about one request. */
export interface Chance {
  /** The remainder of one large number that is drawn for the request. */
  below(bound: number): number;
  admits(fraction: RuntimeFraction): boolean;
  /** The configured weight, unless a runtime value replaces it. */
  weightOf(destination: Readonly<{ weight: number; weightKey: string | undefined }>): number;
}

/** One thing that a route asks of a request besides its path. */
export interface Condition {
  readonly field:
    | "tls_context"
    | "runtime_fraction"
    | "grpc"
    | "headers"
    | "query_parameters"
    | "cookies"
    | "dynamic_metadata";
  /** The header, parameter, cookie, namespace or runtime key that is tested. */
  readonly subject: string;
  holds(stream: StreamInfo, chance: Chance): boolean;
}

export interface RouteMatch {
  readonly path: PathMatch;
  readonly conditions: readonly Condition[];
  /** What the `runtime_fraction` among the conditions admits. */
  readonly fraction: RuntimeFraction | undefined;
}

export const routeMatchSupport: readonly SupportTable[] = [
  routePathSupport,
  metadataMatcherSupport,
  {
    "envoy.config.route.v3.RouteMatch": {
      implemented: [
        "runtime_fraction",
        "grpc",
        "headers",
        "query_parameters",
        "cookies",
        "dynamic_metadata",
        "tls_context",
      ],
    },
    "envoy.config.route.v3.RouteMatch.TlsContextMatchOptions": { implemented: ["presented", "validated"] },
    "envoy.config.route.v3.RouteMatch.GrpcRouteMatchOptions": { implemented: [] },
    "envoy.config.route.v3.QueryParameterMatcher": { implemented: ["name", "string_match", "present_match"] },
    "envoy.config.route.v3.CookieMatcher": { implemented: ["name", "string_match", "invert_match"] },
  },
];

const IS_GRPC: Condition = Object.freeze({
  field: "grpc",
  subject: "content-type",
  holds: ({ request }: StreamInfo) => isGrpcRequest(request),
});

export function parseRouteMatch(proto: Message<"envoy.config.route.v3.RouteMatch">, at: FieldPath): RouteMatch {
  const fraction = proto.runtime_fraction && parseFraction(proto.runtime_fraction);
  return {
    path: parsePathMatch(proto, at),
    fraction,
    conditions: [
      ...(fraction === undefined ? [] : [fractionCondition(fraction)]),
      ...(proto.grpc === undefined ? [] : [IS_GRPC]),
      ...at.each("headers", proto.headers, headerCondition),
      ...at.each("query_parameters", proto.query_parameters, queryCondition),
      ...at.each("cookies", proto.cookies, cookieCondition),
      ...at.each("dynamic_metadata", proto.dynamic_metadata, metadataCondition),
      ...(proto.tls_context === undefined ? [] : [tlsCondition(proto.tls_context)]),
    ],
  };
}

function parseFraction(proto: Message<"envoy.config.core.v3.RuntimeFractionalPercent">): RuntimeFraction {
  const { runtime_key: key = "", default_value: share } = proto;
  return { key, numerator: share?.numerator ?? 0, denominator: denominatorOf(share) };
}

function fractionCondition(fraction: RuntimeFraction): Condition {
  return { field: "runtime_fraction", subject: fraction.key, holds: (_stream, chance) => chance.admits(fraction) };
}

function headerCondition(proto: Message<"envoy.config.route.v3.HeaderMatcher">, at: FieldPath): Condition {
  const matches = parseHeaderMatcher(proto, at);
  return { field: "headers", subject: proto.name ?? "", holds: ({ request }) => matches(request) };
}

function queryCondition(proto: Message<"envoy.config.route.v3.QueryParameterMatcher">, at: FieldPath): Condition {
  const { name: subject = "", present_match: present = true } = proto;
  const name = toWireText(subject);
  const matches = proto.string_match && parseStringMatcher(proto.string_match, at.field("string_match"));
  return {
    field: "query_parameters",
    subject,
    holds({ request }) {
      const value = findQueryParameter(request.path, name);
      return value === undefined ? !present : (matches?.(value) ?? present);
    },
  };
}

function cookieCondition(proto: Message<"envoy.config.route.v3.CookieMatcher">, at: FieldPath): Condition {
  const { name: subject = "", invert_match: invert = false } = proto;
  const name = toWireText(subject);
  const matches = parseStringMatcher(proto.string_match ?? {}, at.field("string_match"));
  return {
    field: "cookies",
    subject,
    holds({ request }) {
      const value = findCookie(request.headers, name);
      return (value !== undefined && matches(value)) !== invert;
    },
  };
}

function metadataCondition(proto: Message<"envoy.type.matcher.v3.MetadataMatcher">, at: FieldPath): Condition {
  const matches = parseMetadataMatcher(proto, at);
  return { field: "dynamic_metadata", subject: proto.filter ?? "", holds: ({ metadata }) => matches(metadata) };
}

function tlsCondition({
  presented,
  validated,
}: Message<"envoy.config.route.v3.RouteMatch.TlsContextMatchOptions">): Condition {
  return {
    field: "tls_context",
    subject: "client certificate",
    holds: ({ connection: { tls } }) =>
      (presented === undefined || presented === (tls?.peer !== undefined)) &&
      (validated === undefined || validated === (tls?.peerValidated ?? false)),
  };
}
