import { MOST_TLV_BYTES, type ProxyVersion, type Tlv } from "../http/proxy-protocol.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const PROXY_PROTOCOL_FILTER = "envoy.extensions.filters.listener.proxy_protocol.v3.ProxyProtocol";
export const PROXY_PROTOCOL_SOCKET =
  "envoy.extensions.transport_sockets.proxy_protocol.v3.ProxyProtocolUpstreamTransport";

/** The types of TLV that are passed on. */
export type TlvTypes = "all" | readonly number[];

export interface ProxyProtocolFilter {
  readonly optional: boolean;
  readonly disallowedVersions: readonly ProxyVersion[];
  readonly passedTlvs: TlvTypes;
}

export interface UpstreamProxyProtocol {
  readonly version: ProxyVersion;
  readonly passedTlvs: TlvTypes;
  readonly addedTlvs: readonly Tlv[];
}

export const proxyProtocolSupport: SupportTable = {
  [PROXY_PROTOCOL_FILTER]: {
    implemented: ["allow_requests_without_proxy_protocol", "disallowed_versions", "pass_through_tlvs"],
    inert: {
      rules: "no filter here reads a connection's metadata",
      tlv_location: "no filter here reads a connection's metadata",
      stat_prefix: "Nuncio does not keep these stats",
    },
  },
  [PROXY_PROTOCOL_SOCKET]: {
    implemented: ["config", "transport_socket"],
    inert: { tlv_as_pool_key: "clients whose TLVs differ never share a connection" },
  },
  "envoy.config.core.v3.ProxyProtocolConfig": { implemented: ["version", "pass_through_tlvs", "added_tlvs"] },
  "envoy.config.core.v3.ProxyProtocolPassThroughTLVs": { implemented: ["match_type", "tlv_type"] },
  "envoy.config.core.v3.TlvEntry": { implemented: ["type", "value"] },
};

export function parseProxyProtocolFilter(
  proto: Message<typeof PROXY_PROTOCOL_FILTER>,
  at: FieldPath,
): ProxyProtocolFilter {
  at.each("rules", proto.rules, ({ on_tlv_present }, ruleAt) => {
    if (on_tlv_present?.metadata_namespace === "envoy.lb") throw ruleAt.unsupported("choosing a subset by a TLV");
  });
  const disallowedVersions = proto.disallowed_versions ?? [];
  if (disallowedVersions.includes("V1") && disallowedVersions.includes("V2")) {
    throw at.field("disallowed_versions").error("must leave one version");
  }
  return {
    optional: proto.allow_requests_without_proxy_protocol ?? false,
    disallowedVersions,
    passedTlvs: parseTlvTypes(proto.pass_through_tlvs),
  };
}

export function parseUpstreamProxyProtocol(
  { config = {} }: Message<typeof PROXY_PROTOCOL_SOCKET>,
  at: FieldPath,
): UpstreamProxyProtocol {
  const addedTlvs = at.each("config.added_tlvs", config.added_tlvs, ({ type = 0, value }, tlvAt) => {
    if (!value?.length) throw tlvAt.field("value").error("is required");
    return { type, value };
  });
  if (addedTlvs.reduce((sum, { value }) => sum + 3 + value.length, 0) > MOST_TLV_BYTES) {
    throw at.field("config.added_tlvs").error(`must fit in ${MOST_TLV_BYTES} bytes`);
  }
  return { version: config.version ?? "V1", passedTlvs: parseTlvTypes(config.pass_through_tlvs), addedTlvs };
}

export function selectTlvs(tlvs: readonly Tlv[], types: TlvTypes): readonly Tlv[] {
  return types === "all" ? tlvs : tlvs.filter(({ type }) => types.includes(type));
}

function parseTlvTypes(proto: Message<"envoy.config.core.v3.ProxyProtocolPassThroughTLVs"> | undefined): TlvTypes {
  if (proto === undefined) return [];
  return proto.match_type === "INCLUDE" ? (proto.tlv_type ?? []) : "all";
}
