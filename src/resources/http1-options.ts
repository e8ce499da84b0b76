import type { Spelling } from "../http/header-map.ts";
import { inLowerCase, inProperCase } from "../http1/name-spelling.ts";
import { parseStringMatcher, type StringMatcher } from "../match/string-matcher.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export interface Http1Options {
  readonly allowAbsoluteUrl: boolean;
  readonly acceptHttp10: boolean;
  readonly defaultHostForHttp10: string;
  readonly enableTrailers: boolean;
  /** How names are sent, if not in lower case. */
  readonly spelling: Spelling | undefined;
  /** Set if names that are received keep their case. It spells those that the proxy adds to the message. */
  readonly preserveCase: Spelling | undefined;
  readonly sendFullyQualifiedUrl: boolean;
  /** Offers to upgrade that are dropped, so that the request is an ordinary one. */
  readonly ignoredUpgrades: readonly StringMatcher[];
}

type Proto = Message<"envoy.config.core.v3.Http1ProtocolOptions">;

const PRESERVE_CASE = "envoy.extensions.http.header_formatters.preserve_case.v3.PreserveCaseFormatterConfig";

const CLIENT_SIDE_ONLY = [
  "allow_absolute_url",
  "accept_http_10",
  "default_host_for_http_10",
  "override_stream_error_on_invalid_http_message",
  "ignore_http_11_upgrade",
] as const;

export const http1OptionsSupport: SupportTable = {
  "envoy.config.core.v3.Http1ProtocolOptions": {
    implemented: [...CLIENT_SIDE_ONLY, "enable_trailers", "header_key_format", "send_fully_qualified_url"],
    inert: { use_balsa_parser: "it chooses between Envoy's own parsers" },
  },
  "envoy.config.core.v3.Http1ProtocolOptions.HeaderKeyFormat": {
    implemented: ["proper_case_words", "stateful_formatter"],
  },
  [PRESERVE_CASE]: { implemented: ["formatter_type_on_envoy_headers"] },
  "envoy.config.core.v3.Http1ProtocolOptions.HeaderKeyFormat.ProperCaseWords": { implemented: [] },
};

export function parseHttp1Options(
  given: Proto | undefined,
  at: FieldPath,
  side: "upstream" | "downstream",
): Http1Options {
  const proto = given ?? {};
  const { proper_case_words, stateful_formatter } = proto.header_key_format ?? {};
  if (side === "upstream") {
    for (const name of CLIENT_SIDE_ONLY) {
      if (proto[name] !== undefined) at.field(name).inert("it only applies to connections from clients");
    }
  } else if (proto.send_fully_qualified_url) {
    at.field("send_fully_qualified_url").inert("it only applies to connections to upstreams");
  }
  return Object.freeze({
    allowAbsoluteUrl: proto.allow_absolute_url ?? true,
    acceptHttp10: proto.accept_http_10 ?? false,
    defaultHostForHttp10: proto.default_host_for_http_10 ?? "",
    enableTrailers: proto.enable_trailers ?? false,
    spelling: proper_case_words && inProperCase,
    preserveCase:
      stateful_formatter &&
      parsePreserveCase(stateful_formatter, at.field("header_key_format.stateful_formatter.typed_config")),
    sendFullyQualifiedUrl: proto.send_fully_qualified_url ?? false,
    ignoredUpgrades: at.each("ignore_http_11_upgrade", proto.ignore_http_11_upgrade, (matcher, matcherAt) =>
      parseStringMatcher(matcher, matcherAt),
    ),
  });
}

function parsePreserveCase(
  { typed_config }: Message<"envoy.config.core.v3.TypedExtensionConfig">,
  at: FieldPath,
): Spelling {
  if (typed_config === undefined) throw at.error("is required");
  const { formatter_type_on_envoy_headers: others } = at.unpack(typed_config, PRESERVE_CASE);
  return others === "PROPER_CASE" ? inProperCase : inLowerCase;
}
