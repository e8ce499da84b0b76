import type { AlpnOverride } from "../../http/stream-info.ts";
import { defineFilter } from "../../registry/filter.ts";
import { parseAlpn } from "../../resources/tls-context.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";

const CONFIG = "istio.envoy.config.filter.http.alpn.v2alpha1.FilterConfig";
const OVERRIDE = "istio.envoy.config.filter.http.alpn.v2alpha1.FilterConfig.AlpnOverride";

function parseConfig(proto: Message<typeof CONFIG>, at: FieldPath): AlpnOverride {
  const entries = at.each("alpn_override", proto.alpn_override, (entry, here) => ({
    protocol: entry.upstream_protocol,
    offer: here.each("alpn_override", entry.alpn_override, parseAlpn).flat().join(),
  }));
  const offerFor = (wanted: string): string | undefined =>
    entries.find(({ protocol }) => protocol === wanted)?.offer || undefined;
  // No upstream is spoken to in HTTP/1.0, so that entry never applies.
  return { http1: offerFor("HTTP11"), http2: offerFor("HTTP2") };
}

export const istioAlpnFilter = defineFilter({
  name: "istio.alpn",
  runs: ["request"],
  support: {
    [CONFIG]: { implemented: ["alpn_override"] },
    [OVERRIDE]: { implemented: ["upstream_protocol", "alpn_override"] },
  },
  config: { type: CONFIG, parse: parseConfig },
  create: ({ config, stream }) => ({
    onRequestHeaders(): void {
      stream.alpnOverride = config;
    },
  }),
});
