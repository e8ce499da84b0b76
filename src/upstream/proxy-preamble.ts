import { encodeProxyHeader, type ProxiedAddresses } from "../http/proxy-protocol.ts";
import type { ConnectionInfo } from "../http/stream-info.ts";
import { selectTlvs, type UpstreamProxyProtocol } from "../resources/proxy-protocol.ts";

/** The PROXY header that opens a connection made for this client, or for the proxy itself. */
export function preambleFor(config: UpstreamProxyProtocol, client?: ConnectionInfo): Buffer {
  const { version, addedTlvs, passedTlvs } = config;
  const passed = selectTlvs(client?.proxyTlvs ?? [], passedTlvs);
  // A client cannot supply a type that the config sets.
  const tlvs = [...addedTlvs, ...passed.filter(({ type }) => !addedTlvs.some((added) => added.type === type))];
  return encodeProxyHeader(version, { addresses: client && addressesOf(client), tlvs });
}

function addressesOf({ remote, local }: ConnectionInfo): ProxiedAddresses | undefined {
  if (remote.kind !== "ip" || local.kind !== "ip") return undefined;
  return remote.host.includes(":") === local.host.includes(":") ? { remote, local } : undefined;
}
