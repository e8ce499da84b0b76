import { isIP } from "node:net";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseSocketAddress } from "./address.ts";
import type { Discovery } from "./discovery.ts";

export const sourceAddressSupport: SupportTable = {
  "envoy.config.cluster.v3.Cluster": { implemented: ["upstream_bind_config"] },
  "envoy.config.core.v3.BindConfig": { implemented: ["source_address", "extra_source_addresses"] },
  "envoy.config.core.v3.ExtraSourceAddress": { implemented: ["address"] },
};

/** The IP address that a connection comes from, by the IP version of its destination. */
export type SourceAddresses = Readonly<{ v4: string; v6: string }>;

/**
 * Istio sets this on an original destination cluster of every sidecar. Other kinds of cluster may serve a gRPC client,
 * which cannot bind its sockets.
 */
export function parseSourceAddresses(
  proto: Message<"envoy.config.core.v3.BindConfig"> | undefined,
  at: FieldPath,
  discovery: Discovery,
): SourceAddresses | undefined {
  if (proto === undefined) return undefined;
  if (discovery.kind !== "original") throw at.unsupported("this field, outside an original destination cluster,");
  const first = parseSource(proto.source_address, at.field("source_address"));
  const [second = first, ...more] = at.each("extra_source_addresses", proto.extra_source_addresses, (extra, here) => {
    const host = parseSource(extra.address, here.field("address"));
    if (isIP(host) === isIP(first)) throw here.error("must be of another IP version than source_address");
    return host;
  });
  if (more.length > 0) throw at.field("extra_source_addresses").error("must have at most one address");
  return isIP(first) === 4 ? { v4: first, v6: second } : { v4: second, v6: first };
}

function parseSource(proto: Message<"envoy.config.core.v3.SocketAddress"> | undefined, at: FieldPath): string {
  if (proto === undefined) throw at.error("is required");
  const { host, port } = parseSocketAddress(proto, at);
  if (port !== 0) throw at.field("port_value").unsupported("a fixed source port");
  return host;
}
