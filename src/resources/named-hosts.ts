import type { StreamInfo } from "../http/stream-info.ts";
import { valueAt } from "../match/metadata-matcher.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const OVERRIDE_HOST = "envoy.extensions.load_balancing_policies.override_host.v3.OverrideHost";
const SOURCE = `${OVERRIDE_HOST}.OverrideHostSource`;

/** The `address:port` of each host that a request asks for, in order of preference. */
export type NamedHosts = (stream: StreamInfo) => readonly string[];

type Source = (stream: StreamInfo) => unknown;

export const namedHostsSupport: SupportTable = {
  [OVERRIDE_HOST]: { implemented: ["override_host_sources", "fallback_policy"] },
  [SOURCE]: { implemented: ["header", "metadata"] },
};

export function parseNamedHosts(proto: Message<typeof OVERRIDE_HOST>, at: FieldPath): NamedHosts {
  const sources = at.each("override_host_sources", proto.override_host_sources, parseSource);
  return (stream) =>
    sources.flatMap((read) => {
      const list = read(stream);
      return typeof list === "string" ? list.split(",").map((address) => address.trim()) : [];
    });
}

function parseSource({ header, metadata }: Message<typeof SOURCE>, at: FieldPath): Source {
  if (!header === !metadata) throw at.error("needs exactly one of header and metadata");
  if (metadata === undefined) {
    const name = lowerAscii(toWireText(header ?? ""));
    return ({ request }) => request.headers.first(name);
  }
  const { key: namespace = "", path = [] } = metadata;
  const keys = path.map(({ key = "" }) => key);
  return (stream) => valueAt(stream.metadata.get(namespace), keys);
}
