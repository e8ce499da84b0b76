import { SocketAddress } from "node:net";
import type { DescriptorEntry } from "../http/route-info.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import { groupsOf, parseCidrRanges } from "../match/cidr.ts";
import { parseHeaderMatcher } from "../match/header-matcher.ts";
import { percentDecode, splitQuery } from "../match/query.ts";
import { parseStringMatcher } from "../match/string-matcher.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Json, JsonObject, Message } from "../schema/message.ts";
import { parseFormat } from "../telemetry/format-string.ts";

type ActionProto = Message<"envoy.config.route.v3.RateLimit.Action">;
type Labelled = Readonly<{ descriptor_key?: string; descriptor_value?: string }>;
type Test = (stream: StreamInfo) => boolean;

/** Gives an entry, or true to go on without one, or false to drop the whole descriptor. */
export type Action = (stream: StreamInfo) => DescriptorEntry | boolean;

export function parseAction(proto: ActionProto, at: FieldPath): Action {
  const { generic_key, header_value_match, query_parameter_value_match, remote_address_match } = proto;
  if (generic_key) return labelled(generic_key, at.field("generic_key"), "generic_key", () => true);
  if (header_value_match) {
    const { headers, expect_match = true } = header_value_match;
    const matchers = at.each("header_value_match.headers", headers, parseHeaderMatcher);
    const applies: Test = ({ request }) => matchers.every((matches) => matches(request)) === expect_match;
    return labelled(header_value_match, at.field("header_value_match"), "header_match", applies);
  }
  if (query_parameter_value_match) {
    const { query_parameters, expect_match = true } = query_parameter_value_match;
    const tests = at.each("query_parameter_value_match.query_parameters", query_parameters, parseQueryTest);
    const applies: Test = (stream) => tests.every((holds) => holds(stream)) === expect_match;
    return labelled(query_parameter_value_match, at.field("query_parameter_value_match"), "query_match", applies);
  }
  if (remote_address_match) {
    const { ranges = [], invert_match = false } = remote_address_match.address_matcher ?? {};
    const contains = parseCidrRanges(ranges, at.field("remote_address_match.address_matcher.ranges"));
    const applies: Test = ({ client }) => client.kind === "ip" && contains(client.host) !== invert_match;
    const { descriptor_key = "remote_address_match", descriptor_value = "", default_value } = remote_address_match;
    const format = parseFormat(descriptor_value, at.field("remote_address_match.descriptor_value"));
    const fallback = default_value && toWireText(default_value);
    return reading(descriptor_key, false, (stream) =>
      applies(stream) ? format.render({ stream, request: stream.request }) || fallback : undefined,
    );
  }
  if (proto.request_headers) {
    const { header_name = "", descriptor_key = "", skip_if_absent = false } = proto.request_headers;
    const name = lowerAscii(header_name);
    return reading(descriptor_key, skip_if_absent, ({ request }) => request.headers.first(name) ?? request.get(name));
  }
  if (proto.query_parameters) {
    const { query_parameter_name = "", descriptor_key = "", skip_if_absent = false } = proto.query_parameters;
    const name = toWireText(query_parameter_name);
    return reading(descriptor_key, skip_if_absent, (stream) => decodedParameter(stream, name));
  }
  if (proto.remote_address) {
    return reading("remote_address", false, ({ client }) => (client.kind === "ip" ? client.host : undefined));
  }
  if (proto.masked_remote_address) {
    const { v4_prefix_mask_len: v4 = 32, v6_prefix_mask_len: v6 = 128 } = proto.masked_remote_address;
    return reading("masked_remote_address", false, ({ client }) =>
      client.kind === "ip" ? maskAddress(client.host, client.host.includes(":") ? v6 : v4) : undefined,
    );
  }
  if (proto.destination_cluster) {
    return reading("destination_cluster", false, ({ clusterName }) => clusterName && toWireText(clusterName));
  }
  return parseMetadataAction(proto.metadata ?? proto.dynamic_metadata ?? {}, at.field("metadata"));
}

function reading(key: string, optional: boolean, read: (stream: StreamInfo) => string | undefined): Action {
  return (stream) => {
    const value = read(stream);
    return value === undefined ? optional : { key, value };
  };
}

function labelled(proto: Labelled, at: FieldPath, defaultKey: string, applies: Test): Action {
  const { descriptor_key: key = defaultKey, descriptor_value: text = "" } = proto;
  if (/%.+%/.test(text)) at.field("descriptor_value").warn("is sent as it stands, and not read as a format string");
  const entry = { key, value: toWireText(text) };
  return (stream) => applies(stream) && entry;
}

function decodedParameter({ request }: StreamInfo, name: string): string | undefined {
  const found = splitQuery(request.path).find(([encoded]) => percentDecode(encoded) === name);
  return found && percentDecode(found[1]);
}

function parseQueryTest(proto: Message<"envoy.config.route.v3.QueryParameterMatcher">, at: FieldPath): Test {
  const { present_match: present = true } = proto;
  const name = toWireText(proto.name ?? "");
  const matches = proto.string_match && parseStringMatcher(proto.string_match, at.field("string_match"));
  return (stream) => {
    const value = decodedParameter(stream, name);
    return value === undefined ? !present : (matches?.(value) ?? present);
  };
}

function maskAddress(ip: string, bits: number): string {
  const groups = groupsOf(ip).map((group, at) => group & ~(0xffff >> Math.min(16, Math.max(0, bits - 16 * at))));
  if (groups.length === 2) return `${groups.flatMap((group) => [group >> 8, group & 0xff]).join(".")}/${bits}`;
  const address = groups.map((group) => group.toString(16)).join(":");
  return `${new SocketAddress({ address, family: "ipv6" }).address}/${bits}`;
}

function parseMetadataAction(proto: Message<"envoy.config.route.v3.RateLimit.Action.MetaData">, at: FieldPath): Action {
  const { source = "DYNAMIC", metadata_key, default_value } = proto;
  if (source !== "DYNAMIC" && source !== "ROUTE_ENTRY") throw at.field("source").unsupported(source);
  return reading(proto.descriptor_key ?? "", proto.skip_if_absent ?? false, (stream) => {
    const found = readMetadata(source === "DYNAMIC" ? stream.metadata : stream.route?.metadata, metadata_key);
    const value = typeof found === "string" && found !== "" ? found : default_value;
    return value && toWireText(value);
  });
}

export function readMetadata(
  metadata: ReadonlyMap<string, JsonObject> | undefined,
  { key: namespace = "", path = [] }: Message<"envoy.type.metadata.v3.MetadataKey"> = {},
): Json | undefined {
  let value: Json | undefined = metadata?.get(namespace);
  for (const { key = "" } of path) {
    if (typeof value !== "object" || value === null || Array.isArray(value)) return undefined;
    value = Object.hasOwn(value, key) ? (value as JsonObject)[key] : undefined;
  }
  return value;
}
