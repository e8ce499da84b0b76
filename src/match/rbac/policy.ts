import type { Address } from "../../http/address.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { parseCelCondition } from "../cel/condition.ts";
import { parseCidrRange } from "../cidr.ts";
import { allOf, anyOf, type Facts, not, type Test } from "../facts.ts";
import { parseHeaderMatcher } from "../header-matcher.ts";
import { parseMetadataMatcher } from "../metadata-matcher.ts";
import { barePath } from "../query.ts";
import { parseStringMatcher } from "../string-matcher.ts";
import { configOf } from "../tree/input.ts";
import { UriTemplate } from "../uri-template.ts";

const POLICY = "envoy.config.rbac.v3.Policy";
const PERMISSION = "envoy.config.rbac.v3.Permission";
const PRINCIPAL = "envoy.config.rbac.v3.Principal";
const URI_TEMPLATE = "envoy.extensions.path.match.uri_template.v3.UriTemplateMatchConfig";
const SHARED_FIELDS = ["any", "header", "url_path", "metadata", "sourced_metadata"] as const;

export const policySupport: SupportTable = {
  [POLICY]: { implemented: ["permissions", "principals", "condition", "checked_condition", "cel_config"] },
  [PERMISSION]: {
    implemented: [
      ...SHARED_FIELDS,
      "and_rules",
      "or_rules",
      "not_rule",
      "destination_ip",
      "destination_port",
      "destination_port_range",
      "requested_server_name",
      "uri_template",
    ],
  },
  [PRINCIPAL]: {
    implemented: [
      ...SHARED_FIELDS,
      "and_ids",
      "or_ids",
      "not_id",
      "authenticated",
      "source_ip",
      "direct_remote_ip",
      "remote_ip",
      "filter_state",
    ],
  },
  "envoy.config.rbac.v3.Permission.Set": { implemented: ["rules"] },
  "envoy.config.rbac.v3.Principal.Set": { implemented: ["ids"] },
  "envoy.config.rbac.v3.Principal.Authenticated": { implemented: ["principal_name"] },
  "envoy.config.rbac.v3.SourcedMetadata": { implemented: ["metadata_matcher", "metadata_source"] },
  "envoy.type.matcher.v3.PathMatcher": { implemented: ["path"] },
  "envoy.type.matcher.v3.FilterStateMatcher": { implemented: ["key", "string_match"] },
};

/** Whether rules judge requests or connections. */
export type Layer = "http" | "network";

type Permission = Message<typeof PERMISSION>;
type Principal = Message<typeof PRINCIPAL>;

export function parsePolicy(proto: Message<typeof POLICY>, at: FieldPath, layer: Layer): Test {
  const tests = [
    anyOf(at.each("permissions", proto.permissions, (each, eachAt) => parsePermission(each, eachAt, layer))),
    anyOf(at.each("principals", proto.principals, (each, eachAt) => parsePrincipal(each, eachAt, layer))),
  ];
  const { condition, checked_condition, cel_config } = proto;
  if (condition) tests.push(parseCelCondition(condition, at.field("condition"), cel_config));
  else if (checked_condition) {
    tests.push(parseCelCondition(checked_condition.expr ?? {}, at.field("checked_condition"), cel_config));
  }
  return allOf(tests);
}

function parsePermission(proto: Permission, at: FieldPath, layer: Layer): Test {
  const nested = (each: Permission, eachAt: FieldPath): Test => parsePermission(each, eachAt, layer);
  const { destination_ip, destination_port, destination_port_range, requested_server_name, uri_template } = proto;
  if (proto.and_rules) return allOf(at.each("and_rules.rules", proto.and_rules.rules, nested));
  if (proto.or_rules) return anyOf(at.each("or_rules.rules", proto.or_rules.rules, nested));
  if (proto.not_rule) return not(nested(proto.not_rule, at.field("not_rule")));
  if (destination_ip) return inRange(destination_ip, at.field("destination_ip"), ({ connection }) => connection.local);
  if (destination_port !== undefined) return onPorts(destination_port, destination_port + 1);
  if (destination_port_range) {
    const { start = 0, end = 0 } = destination_port_range;
    if (start < 0 || end > 65_536 || start >= end) {
      throw at.field("destination_port_range").error("needs 0 <= start < end <= 65536");
    }
    return onPorts(start, end);
  }
  if (requested_server_name) {
    const matches = parseStringMatcher(requested_server_name, at.field("requested_server_name"));
    return ({ connection }) => matches(connection.serverName ?? "");
  }
  if (uri_template) {
    const [config, configAt] = configOf(uri_template, at.field("uri_template"));
    const { path_template = "" } = configAt.unpack(config, URI_TEMPLATE);
    const { regex } = new UriTemplate(path_template, configAt.field("path_template"));
    return onPath((path) => regex.matches(path));
  }
  return parseSharedRule(proto, at, layer);
}

function parsePrincipal(proto: Principal, at: FieldPath, layer: Layer): Test {
  const nested = (each: Principal, eachAt: FieldPath): Test => parsePrincipal(each, eachAt, layer);
  const { source_ip, direct_remote_ip, remote_ip } = proto;
  if (proto.and_ids) return allOf(at.each("and_ids.ids", proto.and_ids.ids, nested));
  if (proto.or_ids) return anyOf(at.each("or_ids.ids", proto.or_ids.ids, nested));
  if (proto.not_id) return not(nested(proto.not_id, at.field("not_id")));
  if (proto.authenticated) return parseAuthenticated(proto.authenticated, at.field("authenticated"));
  if (proto.filter_state) return parseFilterState(proto.filter_state, at.field("filter_state"));
  if (source_ip) return inRange(source_ip, at.field("source_ip"), ({ connection }) => connection.remote);
  if (remote_ip) return inRange(remote_ip, at.field("remote_ip"), ({ client }) => client);
  if (direct_remote_ip) {
    const peerOf = ({ connection }: Facts): Address => connection.directRemote ?? connection.remote;
    return inRange(direct_remote_ip, at.field("direct_remote_ip"), peerOf);
  }
  return parseSharedRule(proto, at, layer);
}

function parseSharedRule(proto: Permission | Principal, at: FieldPath, layer: Layer): Test {
  const { header, url_path, metadata, sourced_metadata } = proto;
  if (proto.any) return () => true;
  if (header) {
    if (layer === "network") throw at.field("header").error("cannot be used in a network filter");
    const matches = parseHeaderMatcher(header, at.field("header"));
    return ({ stream }) => stream !== undefined && matches(stream.request);
  }
  if (url_path) return onPath(parseStringMatcher(url_path.path ?? {}, at.field("url_path.path")));
  const matcher = metadata ?? sourced_metadata?.metadata_matcher;
  if (matcher === undefined) throw at.error("needs a rule");
  const matches = parseMetadataMatcher(matcher, at.field(metadata ? "metadata" : "sourced_metadata.metadata_matcher"));
  if (sourced_metadata?.metadata_source !== "ROUTE") return (facts) => matches(facts.metadata);
  return ({ route }) => route !== undefined && matches(route.metadata);
}

function inRange(
  proto: Message<"envoy.config.core.v3.CidrRange">,
  at: FieldPath,
  addressOf: (facts: Facts) => Address,
): Test {
  const matches = parseCidrRange(proto, at);
  return (facts) => {
    const address = addressOf(facts);
    return address.kind === "ip" && matches(address.host);
  };
}

function onPorts(start: number, end: number): Test {
  return ({ connection: { local } }) => local.kind === "ip" && local.port >= start && local.port < end;
}

function onPath(matches: Test<string>): Test {
  return ({ stream, route }) => {
    if (stream === undefined || stream.request.path === "") return false;
    const path = barePath(stream.request.path);
    // Otherwise `/admin;x` would take the route of `/admin` and escape its rules.
    return matches(route?.ignoresPathParameters ? path.replace(/;[^/]*/g, "") : path);
  };
}

function parseAuthenticated(
  { principal_name }: Message<"envoy.config.rbac.v3.Principal.Authenticated">,
  at: FieldPath,
): Test {
  // As in Envoy, with no name any TLS connection will do, even one with no client certificate.
  if (principal_name === undefined) return ({ connection }) => connection.tls !== undefined;
  const matches = parseStringMatcher(principal_name, at.field("principal_name"));
  return ({ connection: { tls } }) => {
    if (tls?.peer === undefined) return tls !== undefined && matches("");
    const { names, subject } = tls.peer;
    return names.URI.some(matches) || names.DNS.some(matches) || matches(subject);
  };
}

function parseFilterState(proto: Message<"envoy.type.matcher.v3.FilterStateMatcher">, at: FieldPath): Test {
  const { key = "", string_match = {} } = proto;
  const matches = parseStringMatcher(string_match, at.field("string_match"));
  // Istio's waypoints keep the peer's identity under this key. With nothing there, a DENY policy would match nobody.
  const namesPeer = key === "io.istio.peer_principal";
  return ({ stream, connection: { tls } }) => {
    const value =
      stream?.filterState.get(key) ?? (namesPeer && tls?.peerValidated ? tls.peer?.names.URI[0] : undefined);
    return value !== undefined && matches(value);
  };
}
