import type { RequestHead } from "../http/head.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import { barePath } from "../match/query.ts";
import { parseRegexMatcher } from "../match/regex.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseFormat } from "../telemetry/format-string.ts";
import type { PathMatch } from "./route-path.ts";

const URI_TEMPLATE_REWRITE = "envoy.extensions.path.rewrite.uri_template.v3.UriTemplateRewriteConfig";
const PATH_REWRITES = ["prefix_rewrite", "regex_rewrite", "path_rewrite_policy", "path_rewrite"] as const;

export const routeRewriteSupport: SupportTable = {
  "envoy.config.route.v3.RouteAction": {
    implemented: [
      ...PATH_REWRITES,
      "host_rewrite_literal",
      "host_rewrite_header",
      "host_rewrite_path_regex",
      "host_rewrite",
      "append_x_forwarded_host",
    ],
  },
  "envoy.type.matcher.v3.RegexMatchAndSubstitute": { implemented: ["pattern", "substitution"] },
  [URI_TEMPLATE_REWRITE]: { implemented: ["path_template_rewrite"] },
};

type RouteAction = Message<"envoy.config.route.v3.RouteAction">;

/** Gives the new path or host. An empty result leaves the request as it is. */
export type Rewrite = (head: RequestHead, stream: StreamInfo) => string;

export function parsePathRewrite(
  proto: Pick<RouteAction, (typeof PATH_REWRITES)[number]>,
  at: FieldPath,
  match: PathMatch,
): Rewrite | undefined {
  const [field, second] = PATH_REWRITES.filter((name) => proto[name]);
  if (second !== undefined) throw at.field(second).error(`must not be set together with ${field}`);
  if (proto.prefix_rewrite) {
    const prefix = toWireText(proto.prefix_rewrite);
    if ("text" in match) {
      const { text, ignoreCase } = match;
      // A filter may have changed the path, or the match may have ignored parameters in it.
      return ({ path }) =>
        (ignoreCase ? lowerAscii(path) : path).startsWith(text) ? prefix + path.slice(text.length) : "";
    }
    if (match.kind === "path_match_policy") throw at.field("prefix_rewrite").error("cannot follow a path_match_policy");
    return keepingQuery(() => prefix);
  }
  if (proto.regex_rewrite) return keepingQuery(parseSubstitution(proto.regex_rewrite, at.field("regex_rewrite")));
  if (proto.path_rewrite_policy) {
    const configAt = at.field("path_rewrite_policy.typed_config");
    if (proto.path_rewrite_policy.typed_config === undefined) throw configAt.error("is required");
    const { path_template_rewrite = "" } = configAt.unpack(
      proto.path_rewrite_policy.typed_config,
      URI_TEMPLATE_REWRITE,
    );
    if (match.kind !== "path_match_policy") throw configAt.error("needs a route that matches by path_match_policy");
    return keepingQuery(match.template.rewriter(path_template_rewrite, configAt.field("path_template_rewrite")));
  }
  if (!proto.path_rewrite) return undefined;
  const render = parseFormatted(proto.path_rewrite, at.field("path_rewrite"));
  return (head, stream) => {
    const path = render(head, stream);
    return path === "" ? "" : path + head.path.slice(barePath(head.path).length);
  };
}

export function parseHostRewrite(proto: RouteAction, at: FieldPath): Rewrite | undefined {
  if (proto.host_rewrite_literal) {
    const host = toWireText(proto.host_rewrite_literal);
    return () => host;
  }
  if (proto.host_rewrite_header) {
    const name = lowerAscii(proto.host_rewrite_header);
    return (head) => firstValue(head, name);
  }
  if (proto.host_rewrite_path_regex) {
    const substitute = parseSubstitution(proto.host_rewrite_path_regex, at.field("host_rewrite_path_regex"));
    return ({ path }) => substitute(barePath(path));
  }
  return proto.host_rewrite ? parseFormatted(proto.host_rewrite, at.field("host_rewrite")) : undefined;
}

/** Of a header or a pseudo-header. Empty when it is missing. */
export function firstValue(head: RequestHead, name: string): string {
  return head.headers.first(name) ?? head.get(name) ?? "";
}

function keepingQuery(rewrite: (path: string) => string): Rewrite {
  return ({ path }) => {
    const bare = barePath(path);
    return rewrite(bare) + path.slice(bare.length);
  };
}

export function parseSubstitution(
  { pattern = {}, substitution = "" }: Message<"envoy.type.matcher.v3.RegexMatchAndSubstitute">,
  at: FieldPath,
): (text: string) => string {
  const regex = parseRegexMatcher(pattern, at.field("pattern"));
  return (text) => regex.replaceAll(text, substitution);
}

/** A format can yield any byte, and a space or control character would break the request line. */
function parseFormatted(text: string, at: FieldPath): Rewrite {
  const format = parseFormat(text, at);
  return (request, stream) => format.render({ stream, request }).replace(/[^!-~\u0080-\uffff]/g, encodeURIComponent);
}
