import type { RequestHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import { parseStringMatcher, type StringMatcher } from "../match/string-matcher.ts";
import { defineFilter } from "../registry/filter.ts";
import { parseRuntimeSwitch, type RuntimeSwitch } from "../resources/runtime-switch.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";

const POLICY = "envoy.extensions.filters.http.csrf.v3.CsrfPolicy";
const MODIFYING_METHODS: ReadonlySet<string> = new Set(["POST", "PUT", "DELETE", "PATCH"]);
const INVALID_ORIGIN = new LocalReply(403, "Invalid origin", { details: "csrf_origin_mismatch" });
const URL_AUTHORITY = /^[a-z][a-z\d+.-]*:\/\/([^/?#]*)/i;

interface CsrfPolicy {
  readonly enabled: RuntimeSwitch;
  readonly otherOrigins: readonly StringMatcher[];
}

function parsePolicy(proto: Message<typeof POLICY>, at: FieldPath): CsrfPolicy {
  return {
    enabled: parseRuntimeSwitch(proto.filter_enabled, true),
    otherOrigins: at.each("additional_origins", proto.additional_origins, parseStringMatcher),
  };
}

/** As in Envoy, text that is not a URL, or has a fragment, stands for itself. */
function hostAndPort(url = ""): string {
  const authority = URL_AUTHORITY.exec(url)?.[1];
  // A browser ends the host at a backslash, so what follows one must not be read as the host.
  if (!authority || authority.includes("\\") || url.includes("#")) return url;
  return authority.slice(authority.indexOf("@") + 1);
}

function isTrusted({ headers, authority }: RequestHead, { otherOrigins }: CsrfPolicy): boolean {
  const source = hostAndPort(headers.get("origin")) || hostAndPort(headers.get("referer"));
  return source !== "" && (source === authority || otherOrigins.some((matches) => matches(source)));
}

export const csrfFilter = defineFilter({
  name: "envoy.filters.http.csrf",
  runs: ["request"],
  support: {
    [POLICY]: {
      implemented: ["filter_enabled", "additional_origins"],
      inert: { shadow_enabled: "Nuncio does not keep these stats" },
    },
  },
  config: { type: POLICY, parse: parsePolicy },
  override: { type: POLICY, parse: parsePolicy },
  create: ({ config, override: policy = config, services }) => ({
    onRequestHeaders: (head) =>
      MODIFYING_METHODS.has(head.method) && policy.enabled(services) && !isTrusted(head, policy)
        ? INVALID_ORIGIN
        : undefined,
  }),
});
