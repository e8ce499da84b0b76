import { isIP } from "node:net";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

export const cidrSupport: SupportTable = {
  "envoy.config.core.v3.CidrRange": { implemented: ["address_prefix", "prefix_len"] },
};

/** Takes the text of an IP address. An IPv4 range never holds an IPv6 address, even a mapped one. */
export type IpMatcher = (ip: string) => boolean;

/** An address as 16-bit groups: two for IPv4, eight for IPv6. */
type Groups = readonly number[];

function groupsOfV4(ip: string): number[] {
  const [a = 0, b = 0, c = 0, d = 0] = ip.split(".").map(Number);
  return [a * 256 + b, c * 256 + d];
}

function groupsOfRun(text: string): number[] {
  if (text === "") return [];
  return text.split(":").flatMap((part) => (part.includes(".") ? groupsOfV4(part) : Number.parseInt(part, 16)));
}

export function groupsOf(ip: string): Groups {
  if (!ip.includes(":")) return groupsOfV4(ip);
  const [front = [], back = []] = ip.split("::").map(groupsOfRun);
  return [...front, ...new Array<number>(8 - front.length - back.length).fill(0), ...back];
}

/** An IP address in ones and zeros. */
export function bitsOf(ip: string): string {
  return groupsOf(ip)
    .map((group) => group.toString(2).padStart(16, "0"))
    .join("");
}

function sharesPrefix(a: Groups, b: Groups, bits: number): boolean {
  if (a.length !== b.length) return false;
  return a.every((group, at) => (group ^ (b[at] ?? 0)) >> Math.min(16, Math.max(0, 16 * (at + 1) - bits)) === 0);
}

/** `at` is the path of the list. */
export function parseCidrRanges(
  protos: readonly Message<"envoy.config.core.v3.CidrRange">[],
  at: FieldPath,
): IpMatcher {
  return anyOfRanges(protos.map((proto, index) => parseRange(proto, at.index(index))));
}

export function parseCidrRange(proto: Message<"envoy.config.core.v3.CidrRange">, at: FieldPath): IpMatcher {
  return anyOfRanges([parseRange(proto, at)]);
}

type Range = Readonly<{ groups: Groups; bits: number }>;

function parseRange(
  { address_prefix = "", prefix_len = 0 }: Message<"envoy.config.core.v3.CidrRange">,
  at: FieldPath,
): Range {
  if (isIP(address_prefix) === 0) throw at.field("address_prefix").error("is not an IP address");
  return { groups: groupsOf(address_prefix), bits: prefix_len };
}

function anyOfRanges(ranges: readonly Range[]): IpMatcher {
  if (ranges.length === 0) return () => false;
  return (ip) => {
    const groups = groupsOf(ip);
    return ranges.some((range) => sharesPrefix(range.groups, groups, range.bits));
  };
}
