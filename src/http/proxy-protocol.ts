import { isIPv4, isIPv6, SocketAddress } from "node:net";
import { groupsOf } from "../match/cidr.ts";
import type { Address } from "./address.ts";

export type ProxyVersion = "V1" | "V2";
export type Tlv = Readonly<{ type: number; value: Uint8Array }>;

type IpAddress = Extract<Address, { kind: "ip" }>;
export type ProxiedAddresses = Readonly<{ remote: IpAddress; local: IpAddress }>;

export interface ProxyHeader {
  /** Absent when the sender speaks for itself: `LOCAL` or `UNKNOWN`. */
  readonly addresses: ProxiedAddresses | undefined;
  readonly tlvs: readonly Tlv[];
}

export type Decoded =
  | Readonly<{ kind: "header"; length: number; header: ProxyHeader }>
  /** Nothing more can be said until there are this many bytes. */
  | Readonly<{ kind: "partial"; needs: number }>
  | Readonly<{ kind: "absent" | "malformed" }>;

const V1_SIGNATURE = "PROXY ";
const V1_LONGEST = 108;
const V2_SIGNATURE = "\r\n\r\n\0\r\nQUIT\n";
const V2_FIXED = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** By the byte that names the family and the transport, which is a stream or datagrams. */
const IP_BYTES: Readonly<Record<number, number>> = { 17: 4, 18: 4, 33: 16, 34: 16 };
/** What is left of a version 2 header beside two IPv6 addresses. */
export const MOST_TLV_BYTES = 0xffff - 36;

const MALFORMED: Decoded = { kind: "malformed" };
const NO_CLIENT: ProxyHeader = { addresses: undefined, tlvs: [] };

/** Takes all the bytes that a connection has sent so far. As in Envoy, a disallowed version counts as no header. */
export function decodeProxyHeader(bytes: Buffer, disallowed: readonly ProxyVersion[] = []): Decoded {
  const start = bytes.toString("latin1", 0, V2_SIGNATURE.length);
  const v1 = !disallowed.includes("V1");
  const v2 = !disallowed.includes("V2");
  if (v1 && start.startsWith(V1_SIGNATURE)) return decodeV1(bytes.toString("latin1", 0, V1_LONGEST));
  if (v2 && start === V2_SIGNATURE) return decodeV2(bytes);
  const mayBegin = (v1 && V1_SIGNATURE.startsWith(start)) || (v2 && V2_SIGNATURE.startsWith(start));
  return mayBegin ? { kind: "partial", needs: bytes.length + 1 } : { kind: "absent" };
}

function decodeV1(text: string): Decoded {
  const end = text.indexOf("\r\n");
  if (end < 0) return text.length < V1_LONGEST ? { kind: "partial", needs: text.length + 1 } : MALFORMED;
  const found = { kind: "header", length: end + 2 } as const;
  const [, family, from = "", to = "", fromPort = "", toPort = "", extra] = text.slice(0, end).split(" ");
  if (family === "UNKNOWN") return { ...found, header: NO_CLIENT };
  if ((family !== "TCP4" && family !== "TCP6") || extra !== undefined) return MALFORMED;
  const [remote, local] = [textAddress(family, from, fromPort), textAddress(family, to, toPort)];
  return remote && local ? { ...found, header: { addresses: { remote, local }, tlvs: [] } } : MALFORMED;
}

function textAddress(family: "TCP4" | "TCP6", host: string, port: string): IpAddress | undefined {
  const isIp = family === "TCP4" ? isIPv4(host) : isIPv6(host) && !host.includes("%");
  return isIp && /^\d{1,5}$/.test(port) && Number(port) <= 0xffff ? unicast(host, Number(port)) : undefined;
}

function decodeV2(bytes: Buffer): Decoded {
  if (bytes.length < V2_FIXED) return { kind: "partial", needs: V2_FIXED };
  const command = bytes.readUInt8(12);
  const length = V2_FIXED + bytes.readUInt16BE(14);
  const size = IP_BYTES[bytes.readUInt8(13)] ?? 0;
  const portsAt = V2_FIXED + 2 * size;
  if (command !== V2_LOCAL && (command !== V2_PROXY || size === 0 || length < portsAt + 4)) return MALFORMED;
  if (bytes.length < length) return { kind: "partial", needs: length };
  const found = { kind: "header", length } as const;
  if (command === V2_LOCAL) return { ...found, header: NO_CLIENT };
  const remote = unicast(ipText(bytes.subarray(V2_FIXED, V2_FIXED + size)), bytes.readUInt16BE(portsAt));
  const local = unicast(ipText(bytes.subarray(V2_FIXED + size, portsAt)), bytes.readUInt16BE(portsAt + 2));
  const tlvs = decodeTlvs(bytes.subarray(portsAt + 4, length));
  return remote && local && tlvs ? { ...found, header: { addresses: { remote, local }, tlvs } } : MALFORMED;
}

function decodeTlvs(bytes: Buffer): Tlv[] | undefined {
  const tlvs: Tlv[] = [];
  for (let at = 0; at < bytes.length; ) {
    if (at + 3 > bytes.length) return undefined;
    const end = at + 3 + bytes.readUInt16BE(at + 1);
    if (end > bytes.length) return undefined;
    tlvs.push({ type: bytes.readUInt8(at), value: bytes.subarray(at + 3, end) });
    at = end;
  }
  return tlvs;
}

function ipText(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join(".");
  return Array.from({ length: 8 }, (_, group) => bytes.readUInt16BE(2 * group).toString(16)).join(":");
}

/** The address in its usual spelling, unless no connection could have it. */
function unicast(text: string, port: number): IpAddress | undefined {
  const groups = groupsOf(text);
  const [first = 0] = groups;
  if (groups.every((group) => group === 0)) return undefined;
  if (groups.length === 2) {
    return first >> 12 === 0xe || text === "255.255.255.255" ? undefined : { kind: "ip", host: text, port };
  }
  if (first >> 8 === 0xff) return undefined;
  return { kind: "ip", host: new SocketAddress({ address: text, family: "ipv6" }).address, port };
}

/** Version 1 has no TLVs. Those that do not fit in version 2 are left out. */
export function encodeProxyHeader(version: ProxyVersion, { addresses, tlvs }: ProxyHeader): Buffer {
  if (version === "V1") return Buffer.from(`${V1_SIGNATURE}${v1Fields(addresses)}\r\n`, "latin1");
  if (addresses === undefined) return v2Header(V2_LOCAL, 0, Buffer.alloc(0));
  const { remote, local } = addresses;
  const parts: Uint8Array[] = [words([...groupsOf(remote.host), ...groupsOf(local.host), remote.port, local.port])];
  let room = MOST_TLV_BYTES;
  for (const { type, value } of tlvs) {
    if (3 + value.length > room) continue;
    room -= 3 + value.length;
    parts.push(Buffer.of(type), words([value.length]), value);
  }
  return v2Header(V2_PROXY, remote.host.includes(":") ? 0x21 : 0x11, Buffer.concat(parts));
}

function v1Fields(addresses: ProxiedAddresses | undefined): string {
  if (addresses === undefined) return "UNKNOWN";
  const { remote, local } = addresses;
  return `${remote.host.includes(":") ? "TCP6" : "TCP4"} ${remote.host} ${local.host} ${remote.port} ${local.port}`;
}

function v2Header(command: number, family: number, body: Buffer): Buffer {
  return Buffer.concat([Buffer.from(V2_SIGNATURE, "latin1"), Buffer.of(command, family), words([body.length]), body]);
}

function words(values: readonly number[]): Buffer {
  return Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
}
