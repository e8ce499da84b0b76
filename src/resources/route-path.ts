import { parseRegexMatcher, type Regex } from "../match/regex.ts";
import { UriTemplate } from "../match/uri-template.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

const URI_TEMPLATE_MATCH = "envoy.extensions.path.match.uri_template.v3.UriTemplateMatchConfig";

export const routePathSupport: SupportTable = {
  "envoy.config.route.v3.RouteMatch": {
    implemented: [
      "prefix",
      "path",
      "path_separated_prefix",
      "safe_regex",
      "connect_matcher",
      "path_match_policy",
      "case_sensitive",
    ],
  },
  "envoy.config.route.v3.RouteMatch.ConnectMatcher": { implemented: [] },
  [URI_TEMPLATE_MATCH]: { implemented: ["path_template"] },
};

/** `text` is wire text, in lower case when case is ignored. */
type LiteralPath = Readonly<{ kind: "prefix" | "path" | "path_separated_prefix"; text: string; ignoreCase: boolean }>;

/** What a route asks of the path. Each kind has the name of its field in `RouteMatch`. */
export type PathMatch =
  | LiteralPath
  | Readonly<{ kind: "safe_regex"; pattern: string; regex: Regex }>
  | Readonly<{ kind: "path_match_policy"; pattern: string; template: UriTemplate }>
  | Readonly<{ kind: "connect_matcher" }>;

export function parsePathMatch(proto: Message<"envoy.config.route.v3.RouteMatch">, at: FieldPath): PathMatch {
  if (proto.connect_matcher !== undefined) return { kind: "connect_matcher" };
  if (proto.safe_regex !== undefined) {
    const pattern = proto.safe_regex.regex ?? "";
    return { kind: "safe_regex", pattern, regex: parseRegexMatcher(proto.safe_regex, at.field("safe_regex")) };
  }
  if (proto.path_match_policy !== undefined) {
    const configAt = at.field("path_match_policy.typed_config");
    if (proto.path_match_policy.typed_config === undefined) throw configAt.error("is required");
    const { path_template = "" } = configAt.unpack(proto.path_match_policy.typed_config, URI_TEMPLATE_MATCH);
    const template = new UriTemplate(path_template, configAt.field("path_template"));
    return { kind: "path_match_policy", pattern: path_template, template };
  }
  const kind = proto.prefix !== undefined ? "prefix" : proto.path !== undefined ? "path" : "path_separated_prefix";
  const ignoreCase = proto.case_sensitive === false;
  const text = toWireText(proto[kind] ?? "");
  return { kind, text: ignoreCase ? lowerAscii(text) : text, ignoreCase };
}
