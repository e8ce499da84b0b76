import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { PROXY_PROTOCOL_FILTER, type ProxyProtocolFilter, parseProxyProtocolFilter } from "./proxy-protocol.ts";

const LISTENER_FILTER = "envoy.config.listener.v3.ListenerFilter";
const PREDICATE = "envoy.config.listener.v3.ListenerFilterChainMatchPredicate";
const TLS_INSPECTOR = "envoy.extensions.filters.listener.tls_inspector.v3.TlsInspector";
const HTTP_INSPECTOR = "envoy.extensions.filters.listener.http_inspector.v3.HttpInspector";
const ORIGINAL_DST = "envoy.extensions.filters.listener.original_dst.v3.OriginalDst";

export const NO_INTERCEPTION = "interception by iptables is not supported; with Istio, use interception mode NONE";

export type ListenerFilter =
  | Readonly<{ kind: "tls-inspector"; maxHelloBytes: number; closeOnError: boolean }>
  | Readonly<{ kind: "http-inspector" }>
  | Readonly<{ kind: "proxy-protocol"; config: ProxyProtocolFilter }>;

/** Takes the port that the client connected to, which a Unix socket lacks. */
type PortPredicate = (port: number | undefined) => boolean;

export interface ListenerFilters {
  readonly list: readonly Readonly<{ filter: ListenerFilter; isDisabled: PortPredicate }>[];
  /** Zero for no limit. */
  readonly timeoutMs: number;
  readonly continueOnTimeout: boolean;
  /** The same for two lists that do the same to a connection. */
  readonly fingerprint: string;
}

export const listenerFiltersSupport: SupportTable = {
  "envoy.config.listener.v3.Listener": {
    implemented: ["listener_filters", "listener_filters_timeout", "continue_on_listener_filters_timeout"],
  },
  [LISTENER_FILTER]: { implemented: ["name", "typed_config", "filter_disabled"] },
  [PREDICATE]: { implemented: ["or_match", "and_match", "not_match", "any_match", "destination_port_range"] },
  "envoy.config.listener.v3.ListenerFilterChainMatchPredicate.MatchSet": { implemented: ["rules"] },
  "envoy.type.v3.Int32Range": { implemented: ["start", "end"] },
  [TLS_INSPECTOR]: {
    implemented: ["max_client_hello_size", "close_connection_on_client_hello_parsing_errors"],
    inert: {
      initial_read_buffer_size: "the buffer grows as bytes arrive",
      enable_ja3_fingerprinting: "nothing here reads a TLS fingerprint",
      enable_ja4_fingerprinting: "nothing here reads a TLS fingerprint",
    },
  },
  [HTTP_INSPECTOR]: { implemented: [] },
};

export function parseListenerFilters(
  proto: Message<"envoy.config.listener.v3.Listener">,
  at: FieldPath,
): ListenerFilters {
  const list = at.each("listener_filters", proto.listener_filters, (entry, entryAt) => ({
    filter: parseFilter(entry, entryAt.field("typed_config")),
    isDisabled: parsePredicate(entry.filter_disabled),
  }));
  const encoded = at.schema.encode("envoy.config.listener.v3.Listener", { listener_filters: proto.listener_filters });
  return Object.freeze({
    list,
    timeoutMs: toMs(proto.listener_filters_timeout) ?? 15_000,
    continueOnTimeout: proto.continue_on_listener_filters_timeout ?? false,
    fingerprint: Buffer.from(encoded).toString("base64"),
  });
}

function parseFilter({ typed_config: any }: Message<typeof LISTENER_FILTER>, at: FieldPath): ListenerFilter {
  if (any === undefined) throw at.error("is required: its type selects the filter");
  const typeName = at.typeOf(any);
  switch (typeName) {
    case TLS_INSPECTOR: {
      const proto = at.unpack(any, TLS_INSPECTOR);
      return {
        kind: "tls-inspector",
        maxHelloBytes: proto.max_client_hello_size ?? 16 * 1024,
        closeOnError: proto.close_connection_on_client_hello_parsing_errors ?? false,
      };
    }
    case HTTP_INSPECTOR:
      at.unpack(any, HTTP_INSPECTOR);
      return { kind: "http-inspector" };
    case PROXY_PROTOCOL_FILTER:
      return { kind: "proxy-protocol", config: parseProxyProtocolFilter(at.unpack(any, PROXY_PROTOCOL_FILTER), at) };
    case ORIGINAL_DST:
      throw at.unsupported(`the listener filter ${typeName}`, NO_INTERCEPTION);
    default:
      throw at.unsupported(`the listener filter ${typeName}`);
  }
}

function parsePredicate(proto: Message<typeof PREDICATE> = {}): PortPredicate {
  const { or_match, and_match, not_match, destination_port_range, any_match = false } = proto;
  const rules = (or_match ?? and_match)?.rules?.map((rule) => parsePredicate(rule)) ?? [];
  if (or_match) return (port) => rules.some((rule) => rule(port));
  if (and_match) return (port) => rules.every((rule) => rule(port));
  if (not_match) {
    const negated = parsePredicate(not_match);
    return (port) => !negated(port);
  }
  if (destination_port_range === undefined) return () => any_match;
  const { start = 0, end = 0 } = destination_port_range;
  return (port) => port !== undefined && port >= start && port < end;
}
