import type { Address } from "../http/address.ts";
import { addressFromHeader, forwardedHops } from "../http/forwarded-for.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { LocalReply } from "../http/local-reply.ts";
import { type IpMatcher, parseCidrRanges } from "../match/cidr.ts";
import { lowerAscii } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { statusNumber } from "./http-status.ts";
import { findOwnIp } from "./own-ip.ts";

const MANAGER = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager";
const XFF = "envoy.extensions.http.original_ip_detection.xff.v3.XffConfig";
const CUSTOM_HEADER = "envoy.extensions.http.original_ip_detection.custom_header.v3.CustomHeaderConfig";

/** Envoy gives up on a longer `x-forwarded-for` when it looks for the first untrusted address. */
const MOST_HOPS_SEARCHED = 20;

export const clientDetectionSupport: SupportTable = {
  [MANAGER]: {
    implemented: [
      "use_remote_address",
      "xff_num_trusted_hops",
      "skip_xff_append",
      "original_ip_detection_extensions",
      "internal_address_config",
    ],
  },
  [`${MANAGER}.InternalAddressConfig` as const]: { implemented: ["unix_sockets", "cidr_ranges"] },
  [XFF]: { implemented: ["xff_num_trusted_hops", "xff_trusted_cidrs", "skip_xff_append"] },
  "envoy.extensions.http.original_ip_detection.xff.v3.XffTrustedCidrs": { implemented: ["cidrs"] },
  [CUSTOM_HEADER]: { implemented: ["header_name", "allow_extension_to_set_address_as_trusted", "reject_with_status"] },
  "envoy.type.v3.HttpStatus": { implemented: ["code"] },
};

interface DetectedClient {
  readonly address: Address;
  /** Whether the address may make the request an internal one. */
  readonly trusted: boolean;
}

interface ClientDetector {
  readonly appendsPeer: boolean;
  /** A reply turns the request away. Nothing leaves it to the next detector. */
  detect(headers: HeaderMap, peer: Address): DetectedClient | LocalReply | undefined;
}

/** How a connection manager tells who the client is. */
export interface ClientDetection {
  /** Whether the proxy faces clients directly (`use_remote_address`). */
  readonly atEdge: boolean;
  /** Whether `x-forwarded-proto` and `x-forwarded-port` from the peer are believed. */
  readonly trustsPeer: boolean;
  readonly detectors: readonly ClientDetector[];
  /** Stands in `x-forwarded-for` for a peer on loopback. */
  readonly ownIp: string;
  isInternal(address: Address): boolean;
}

export function parseClientDetection(proto: Message<typeof MANAGER>, at: FieldPath): ClientDetection {
  const { use_remote_address: atEdge = false, xff_num_trusted_hops: hops = 0 } = proto;
  const detectors = at.each("original_ip_detection_extensions", proto.original_ip_detection_extensions, parseDetector);
  if (detectors.length === 0) {
    detectors.push(atEdge ? peerDetector(hops, !proto.skip_xff_append) : hopDetector(hops, false));
  } else if (atEdge || hops > 0) {
    const other = atEdge ? "use_remote_address" : "xff_num_trusted_hops";
    throw at.field("original_ip_detection_extensions").error(`cannot be used with ${other}`);
  }
  const { unix_sockets = false, cidr_ranges = [] } = proto.internal_address_config ?? {};
  const isInternalIp = parseCidrRanges(cidr_ranges, at.field("internal_address_config.cidr_ranges"));
  return Object.freeze({
    atEdge,
    trustsPeer: !atEdge || hops > 0,
    detectors,
    ownIp: detectors.some(({ appendsPeer }) => appendsPeer) ? findOwnIp() : "",
    isInternal: (address: Address) => (address.kind === "pipe" ? unix_sockets : isInternalIp(address.host)),
  });
}

function peerDetector(hops: number, appendsPeer: boolean): ClientDetector {
  return {
    appendsPeer,
    detect(headers, peer) {
      const forwarded = headers.get("x-forwarded-for");
      const named = hops > 0 ? addressFromHeader(forwardedHops(forwarded).at(-hops)) : undefined;
      return { address: named ?? peer, trusted: forwarded === undefined };
    },
  };
}

function hopDetector(skipped: number, appendsPeer: boolean): ClientDetector {
  return {
    appendsPeer,
    detect(headers) {
      const forwarded = headers.get("x-forwarded-for");
      if (forwarded === undefined) return undefined;
      const hops = forwardedHops(forwarded);
      const address = addressFromHeader(hops.at(-1 - skipped));
      return address && { address, trusted: hops.length === 1 };
    },
  };
}

function cidrDetector(isProxy: IpMatcher, appendsPeer: boolean): ClientDetector {
  return {
    appendsPeer,
    detect(headers, peer) {
      if (peer.kind !== "ip" || !isProxy(peer.host)) return undefined;
      const hops = forwardedHops(headers.get("x-forwarded-for")).filter((hop) => hop !== "");
      if (hops.length > MOST_HOPS_SEARCHED) return undefined;
      let address: Address | undefined;
      for (const hop of hops.reverse()) {
        address = addressFromHeader(hop);
        if (address?.kind !== "ip" || !isProxy(address.host)) break;
      }
      return address && { address, trusted: false };
    },
  };
}

function parseDetector(
  { typed_config }: Message<"envoy.config.core.v3.TypedExtensionConfig">,
  extensionAt: FieldPath,
): ClientDetector {
  const at = extensionAt.field("typed_config");
  if (typed_config === undefined) throw at.error("is required");
  const type = at.typeOf(typed_config);
  if (type === CUSTOM_HEADER) return parseHeaderDetector(at.unpack(typed_config, CUSTOM_HEADER), at);
  if (type !== XFF) throw at.unsupported(`the original IP detection extension ${type}`);
  const { xff_num_trusted_hops = 0, xff_trusted_cidrs, skip_xff_append = true } = at.unpack(typed_config, XFF);
  if (xff_trusted_cidrs === undefined) return hopDetector(xff_num_trusted_hops, !skip_xff_append);
  if (xff_num_trusted_hops > 0) throw at.error("xff_num_trusted_hops and xff_trusted_cidrs must not both be set");
  const isProxy = parseCidrRanges(xff_trusted_cidrs.cidrs ?? [], at.field("xff_trusted_cidrs.cidrs"));
  return cidrDetector(isProxy, !skip_xff_append);
}

function parseHeaderDetector(proto: Message<typeof CUSTOM_HEADER>, at: FieldPath): ClientDetector {
  const name = lowerAscii(proto.header_name ?? "");
  const trusted = proto.allow_extension_to_set_address_as_trusted ?? false;
  const status = proto.reject_with_status && statusNumber(proto.reject_with_status, at.schema);
  const rejection =
    status === undefined
      ? undefined
      : new LocalReply(status >= 400 && status <= 511 ? status : 403, "", {
          details: "rejecting_because_detection_failed",
        });
  return {
    appendsPeer: false,
    detect(headers) {
      const address = addressFromHeader(headers.first(name));
      return address === undefined ? rejection : { address, trusted };
    },
  };
}
