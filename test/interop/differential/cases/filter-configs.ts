import { cluster, FAULT, filter, ROUTER, router, typed, upstreamCodec } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { ALWAYS, abort, append, fault, mutation, overriding, typedStruct, UNKNOWN, wrapped } from "./filter-pieces.ts";

const accepts = (name, config, differs) => ({ name, verdict: "accept", ...config, differs });
/** `nuncio` is part of Nuncio's message, so that the config is rejected for the reason meant. */
const rejects = (name, config, nuncio) => ({ name, verdict: "reject", ...config, reason: { nuncio } });
const onlyEnvoyAccepts = (name, config, differs, nuncio) => ({ ...accepts(name, config, differs), reason: { nuncio } });

const before = (...filters) => ({ filters: [...filters, router()] });
const faulty = (config) => before(fault(config));
const matching = (matcher) => faulty(abort(500, { headers: [{ name: "x-a", ...matcher }] }));
const regex = (pattern) => matching({ string_match: { safe_regex: { regex: pattern } } });
const editing = (edit) => before(mutation({ request_mutations: [edit] }));
const query = (edit) => before(mutation({ query_parameter_mutations: [edit] }));
const overridden = (override) => ({ ...faulty({}), routes: [overriding("/", { fault: override })] });
const attempts = (...filters) => ({ filters: [router({ upstream_http_filters: filters })] });
const backend = (fields) => ({ upstreams: { backend: { cluster: fields } } });
const unknown = (fields) => ({ name: "unknown", typed_config: typedStruct(UNKNOWN, {}), ...fields });

export default [
  accepts("an empty fault", faulty({})),
  rejects("abort status 199", faulty(abort(199)), "http_status"),
  rejects("abort status 600", faulty(abort(600)), "http_status"),
  rejects("an abort with no status", faulty({ abort: { percentage: ALWAYS } }), "abort"),
  rejects("an abort with two statuses", faulty({ abort: { http_status: 500, grpc_status: 1 } }), "together"),
  rejects("a delay of zero", faulty({ delay: { fixed_delay: "0s" } }), "fixed_delay"),
  rejects("a negative delay", faulty({ delay: { fixed_delay: "-1s" } }), "fixed_delay"),
  rejects("a delay in ms", faulty({ delay: { fixed_delay: "100ms" } }), "fixed_delay"),
  rejects("a delay with no length", faulty({ delay: { percentage: ALWAYS } }), "delay"),
  rejects("a rate of zero", faulty({ response_rate_limit: { fixed_limit: { limit_kbps: 0 } } }), "limit_kbps"),
  rejects("a negative max_active_faults", faulty({ max_active_faults: -1 }), "max_active_faults"),
  rejects("a misspelled field", faulty({ abrot: {} }), 'did you mean "abort"'),
  rejects(
    "an unknown enum name",
    faulty({ abort: { http_status: 500, percentage: { denominator: "TEN" } } }),
    "denominator",
  ),
  rejects(
    "an unknown enum number",
    faulty({ abort: { http_status: 500, percentage: { denominator: 9 } } }),
    "denominator",
  ),

  accepts("a lower-case enum", faulty({ abort: { http_status: 500, percentage: { denominator: "million" } } })),
  accepts("an enum by number", faulty({ abort: { http_status: 500, percentage: { denominator: 2 } } })),
  accepts("camelCase", faulty({ abort: { httpStatus: 500 }, maxActiveFaults: 1 })),
  accepts("a number as text", faulty(abort("500"))),
  accepts("a single item for a list", faulty({ headers: { name: "x-a" }, downstream_nodes: "a" })),
  accepts("nulls", faulty({ abort: null, headers: null, upstream_cluster: null })),
  accepts("a duration as a message", faulty({ delay: { fixed_delay: { seconds: 1 } } })),
  accepts("a wrapper as a message", faulty({ max_active_faults: { value: 1 } })),
  accepts("a boolean as text", matching({ invert_match: "true" })),
  rejects("a fraction for an integer", faulty(abort(500.5)), "http_status"),
  rejects("a number for a string", faulty({ upstream_cluster: 1 }), "upstream_cluster"),
  rejects("a list for a message", faulty({ abort: [{ http_status: 500 }] }), "abort"),

  rejects("a header matcher with no name", matching({ name: "" }), "name"),
  rejects("a header matcher with a line break in its name", matching({ name: "a\nb" }), "name"),
  rejects("an empty string matcher", matching({ string_match: {} }), "string_match"),
  rejects("an empty prefix", matching({ string_match: { prefix: "" } }), "prefix"),
  accepts("an empty range", matching({ range_match: { start: 5, end: 1 } })),
  accepts("a regex with classes and a named group", regex("(?P<a>\\pL)[[:digit:]]\\Q.\\E")),
  rejects("an empty regex", regex(""), "regex"),
  rejects(
    "a regex with ignore_case",
    matching({ string_match: { safe_regex: { regex: "a" }, ignore_case: true } }),
    "ignore_case",
  ),
  rejects("an open group", regex("(a"), "regex"),
  rejects("a look-ahead", regex("(?=a)a"), "regex"),
  rejects("a back-reference", regex("(a)\\1"), "regex"),
  rejects("1001 repeats", regex("a{1001}"), "regex"),
  {
    name: "a large regex",
    verdict: "reject",
    ...regex("a{200}"),
    reason: { envoy: "program size" },
    differs: "regex-program-size",
  },

  rejects("a mutation with no action", editing({}), "request_mutations"),
  rejects("a header with no name", editing(append("", "a")), "key"),
  rejects("an added host", editing(append("host", "a")), "key"),
  rejects("an added pseudo-header", editing(append(":path", "/")), "key"),
  rejects("a line break in a value", editing(append("x-a", "a\nb")), "value"),
  rejects("an unknown operator", editing(append("x-a", "%NO_SUCH%")), "value"),
  rejects("a lone percent sign", editing(append("x-a", "100%")), "value"),
  rejects("REQ with no name", editing(append("x-a", "%REQ%")), "value"),
  rejects(
    "append beside append_action",
    editing(append("x-a", "a", { append: true, append_action: "ADD_IF_ABSENT" })),
    "append",
  ),
  onlyEnvoyAccepts("a removed host", editing({ remove: "host" }), "mutation-removes-pseudo-header", "remove"),
  onlyEnvoyAccepts("a removed :path", editing({ remove: ":path" }), "mutation-removes-pseudo-header", "remove"),
  rejects("an empty query mutation", query({}), "query_parameter_mutations"),
  rejects("a query mutation with no record", query({ append: {} }), "record"),
  rejects("a query value that is a number", query({ append: { record: { key: "a", value: 1 } } }), "value"),

  rejects("an unknown filter", before(unknown()), UNKNOWN),
  accepts("an unknown optional filter", before(unknown({ is_optional: true }))),
  rejects("an unknown disabled filter", before(unknown({ disabled: true })), UNKNOWN),
  rejects("an optional filter with a bad config", before(fault(abort(1), { is_optional: true })), "http_status"),
  rejects("a disabled filter with a bad config", before(fault(abort(1), { disabled: true })), "http_status"),
  rejects(
    "a bad config in a TypedStruct",
    before({ name: "a", typed_config: typedStruct(FAULT, abort(1)) }),
    "http_status",
  ),
  rejects("a filter with no name", before(fault({}, { name: "" })), "name"),
  rejects("a filter with only a name", before({ name: "envoy.filters.http.fault" }), "http_filters"),
  accepts("two filters of one name", before(fault({}), fault({}))),
  rejects("no router", { filters: [fault({})] }, "http_filters"),
  rejects("a filter after the router", { filters: [router(), fault({})] }, "http_filters"),
  rejects("two routers", { filters: [router(), filter("again", ROUTER)] }, "http_filters"),
  rejects("a disabled router", { filters: [filter("router", ROUTER, {}, { disabled: true })] }, "http_filters"),
  onlyEnvoyAccepts("no filters", { filters: [] }, "chain-without-router", "http_filters"),
  rejects("the upstream codec in a request chain", before(upstreamCodec()), "http_filters"),
  accepts("an attempt chain of only the codec", attempts(upstreamCodec())),
  rejects("an attempt chain with no codec", attempts(mutation({})), "upstream_http_filters"),
  rejects("a filter after the codec", attempts(upstreamCodec(), mutation({})), "upstream_http_filters"),
  rejects("the router in an attempt chain", attempts(router(), upstreamCodec()), "upstream_http_filters"),

  rejects("a bad override", overridden(typed(FAULT, abort(1))), "http_status"),
  rejects("an unknown override", overridden(typedStruct(UNKNOWN, {})), UNKNOWN),
  rejects(
    "a bad optional override",
    overridden(wrapped({ config: typed(FAULT, abort(1)), is_optional: true })),
    "http_status",
  ),
  rejects("an empty FilterConfig", overridden(wrapped({})), "typed_per_filter_config"),
  accepts(
    "a disabled override with a bad config",
    overridden(wrapped({ config: typed(FAULT, abort(1)), disabled: true })),
  ),
  rejects("an override of the router", overridden(typed(ROUTER)), "typed_per_filter_config"),

  rejects("two clusters of one name", { clusters: [cluster("backend", [1])] }, "backend"),
  rejects("a cluster with no name", { clusters: [cluster("a", [1], { name: "" })] }, "name"),
  rejects("a port above 65535", { clusters: [cluster("a", [65_536])] }, "port_value"),
  rejects("a connect timeout of zero", backend({ connect_timeout: "0s" }), "connect_timeout"),
  accepts("a static cluster with no endpoints", backend({ load_assignment: { cluster_name: "backend" } })),
  rejects("a connection manager with no stat_prefix", { manager: { stat_prefix: "" } }, "stat_prefix"),
  rejects("a connection manager with no routes", { manager: { route_config: null } }, "route_config"),
  rejects("a listener with no address", { listener: { address: null } }, "address"),
  rejects("a listener with no filter chain", { listener: { filter_chains: [] } }, "filter_chain"),
] satisfies Cases;
