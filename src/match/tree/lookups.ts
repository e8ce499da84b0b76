import { isIP } from "node:net";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { bitsOf } from "../cidr.ts";
import { toWireText } from "../wire-text.ts";
import { configOf } from "./input.ts";

const TREE = "xds.type.matcher.v3.Matcher.MatcherTree";
const IP_RANGES = "xds.type.matcher.v3.IPMatcher";
const SERVER_NAMES = "xds.type.matcher.v3.ServerNameMatcher";

export const lookupSupport: SupportTable = {
  [TREE]: { implemented: ["input", "exact_match_map", "prefix_match_map", "custom_match"] },
  "xds.type.matcher.v3.Matcher.MatcherTree.MatchMap": { implemented: ["map"] },
  [IP_RANGES]: { implemented: ["range_matchers"] },
  "xds.type.matcher.v3.IPMatcher.IPRangeMatcher": { implemented: ["ranges", "on_match", "exclusive"] },
  "xds.core.v3.CidrRange": { implemented: ["address_prefix", "prefix_len"] },
  [SERVER_NAMES]: { implemented: ["domain_matchers"] },
  "xds.type.matcher.v3.ServerNameMatcher.DomainMatcher": { implemented: ["domains", "on_match"] },
};

type OnMatch = Message<"xds.type.matcher.v3.Matcher.OnMatch">;
type BranchParser<Branch> = (proto: OnMatch | undefined, at: FieldPath) => Branch;

/** The branches to try for a text, the most specific first. */
type Lookup<Branch> = (text: string) => readonly Branch[];

export function parseLookup<Branch>(
  proto: Message<typeof TREE>,
  at: FieldPath,
  parseBranch: BranchParser<Branch>,
): Lookup<Branch> {
  const entriesOf = (field: "exact_match_map" | "prefix_match_map"): [string, Branch[]][] =>
    [...(proto[field]?.map ?? [])].map(([key, onMatch]) => [
      toWireText(key),
      [parseBranch(onMatch, at.field(`${field}.map`).key(key))],
    ]);
  if (proto.exact_match_map) {
    const branches = new Map(entriesOf("exact_match_map"));
    return (text) => branches.get(text) ?? [];
  }
  if (proto.prefix_match_map) return byPrefix(new Map(entriesOf("prefix_match_map")));
  const [config, configAt] = configOf(proto.custom_match, at.field("custom_match"));
  const typeName = configAt.typeOf(config);
  if (typeName === IP_RANGES) return byIpRange(configAt.unpack(config, IP_RANGES), configAt, parseBranch);
  if (typeName === SERVER_NAMES) return byServerName(configAt.unpack(config, SERVER_NAMES), configAt, parseBranch);
  throw configAt.unsupported(`the custom matcher ${typeName}`);
}

function keyLengthsDescending(map: ReadonlyMap<string, unknown>): number[] {
  return [...new Set([...map.keys()].map((key) => key.length))].sort((a, b) => b - a);
}

function byPrefix<Value>(values: ReadonlyMap<string, readonly Value[]>): Lookup<Value> {
  const lengths = keyLengthsDescending(values);
  return (text) => lengths.flatMap((length) => (length <= text.length && values.get(text.slice(0, length))) || []);
}

/** The family comes first, so that a range holds only addresses of its own. */
const ipKey = (ip: string, bits?: number): string => `${isIP(ip)}${bitsOf(ip).slice(0, bits)}`;

function byIpRange<Branch>(
  proto: Message<typeof IP_RANGES>,
  at: FieldPath,
  parseBranch: BranchParser<Branch>,
): Lookup<Branch> {
  const ranges = new Map<string, { branch: Branch; exclusive: boolean }[]>();
  at.each("range_matchers", proto.range_matchers, (matcher, matcherAt) => {
    const branch = parseBranch(matcher.on_match, matcherAt.field("on_match"));
    matcherAt.each("ranges", matcher.ranges, ({ address_prefix = "", prefix_len = 0 }, rangeAt) => {
      if (isIP(address_prefix) === 0) throw rangeAt.field("address_prefix").error("is not an IP address");
      const key = ipKey(address_prefix, prefix_len);
      ranges.set(key, [...(ranges.get(key) ?? []), { branch, exclusive: matcher.exclusive ?? false }]);
    });
  });
  const find = byPrefix(ranges);
  return (text) =>
    (isIP(text) === 0 ? [] : find(ipKey(text)))
      .filter(({ exclusive }, index) => index === 0 || !exclusive)
      .map(({ branch }) => branch);
}

function byServerName<Branch>(
  proto: Message<typeof SERVER_NAMES>,
  at: FieldPath,
  parseBranch: BranchParser<Branch>,
): Lookup<Branch> {
  const branches = new Map<string, Branch>();
  at.each("domain_matchers", proto.domain_matchers, (matcher, matcherAt) => {
    const branch = parseBranch(matcher.on_match, matcherAt.field("on_match"));
    matcherAt.each("domains", matcher.domains, (spelled, domainAt) => {
      const domain = toWireText(spelled);
      const fixed = domain.startsWith("*.") ? domain.slice(2) : domain;
      if (domain !== "*" && (fixed === "" || fixed.includes("*"))) {
        throw domainAt.error("must be a name, *. and a name, or * alone");
      }
      if (branches.has(domain)) throw domainAt.error("is listed twice");
      branches.set(domain, branch);
    });
  });
  const lengths = keyLengthsDescending(branches);
  return (name) => {
    if (name === "") return [];
    const suffixes = lengths.filter((length) => length > 1 && name[name.length - length + 1] === ".");
    const domains = [name, ...suffixes.map((length) => `*${name.slice(1 - length)}`), "*"];
    return domains.flatMap((domain) => branches.get(domain) ?? []);
  };
}
