import { type RequestHead, type ResponseHead, withoutQuery } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { percentDecode, percentEncode, splitQuery } from "../match/query.ts";
import { toWireText } from "../match/wire-text.ts";
import { defineFilter, type FilterContext, type FilterHooks } from "../registry/filter.ts";
import { parseHeaderMutation } from "../resources/header-mutations.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { FormatScope } from "../telemetry/format-operators.ts";
import { parseFormat } from "../telemetry/format-string.ts";

const support: SupportTable = {
  "envoy.extensions.filters.http.header_mutation.v3.HeaderMutation": {
    implemented: ["mutations", "most_specific_header_mutations_wins"],
  },
  "envoy.extensions.filters.http.header_mutation.v3.HeaderMutationPerRoute": { implemented: ["mutations"] },
  "envoy.extensions.filters.http.header_mutation.v3.Mutations": {
    implemented: [
      "request_mutations",
      "query_parameter_mutations",
      "request_trailers_mutations",
      "response_mutations",
      "response_trailers_mutations",
    ],
  },
  "envoy.config.common.mutation_rules.v3.HeaderMutation": { implemented: ["remove", "append", "remove_on_match"] },
  "envoy.config.common.mutation_rules.v3.HeaderMutation.RemoveOnMatch": { implemented: ["key_matcher"] },
  "envoy.config.core.v3.KeyValueMutation": { implemented: ["append", "remove"] },
  "envoy.config.core.v3.KeyValueAppend": { implemented: ["record", "action"] },
  "envoy.config.core.v3.KeyValuePair": { implemented: ["key", "value"] },
};

type Mutation<Target> = (target: Target, scope: FormatScope) => void;

/** Encoded `name=value` parameters by decoded name. */
type Query = Map<string, string[]>;

interface Mutations {
  readonly request: readonly Mutation<HeaderMap>[];
  readonly query: readonly Mutation<Query>[];
  readonly requestTrailers: readonly Mutation<HeaderMap>[];
  readonly response: readonly Mutation<HeaderMap>[];
  readonly responseTrailers: readonly Mutation<HeaderMap>[];
}

interface MutationConfig {
  readonly mutations: Mutations;
  readonly mostSpecificWins: boolean;
}

function parseMutations(
  proto: Message<"envoy.extensions.filters.http.header_mutation.v3.Mutations"> | undefined,
  at: FieldPath,
): Mutations {
  return {
    request: at.each("request_mutations", proto?.request_mutations, parseHeaderMutation),
    query: at.each("query_parameter_mutations", proto?.query_parameter_mutations, parseQueryMutation),
    requestTrailers: at.each("request_trailers_mutations", proto?.request_trailers_mutations, parseHeaderMutation),
    response: at.each("response_mutations", proto?.response_mutations, parseHeaderMutation),
    responseTrailers: at.each("response_trailers_mutations", proto?.response_trailers_mutations, parseHeaderMutation),
  };
}

function parseQueryMutation(
  { append, remove }: Message<"envoy.config.core.v3.KeyValueMutation">,
  at: FieldPath,
): Mutation<Query> {
  if ((append === undefined) === (remove === undefined)) throw at.error("needs exactly one of append and remove");
  if (append === undefined) {
    const name = toWireText(remove ?? "");
    return (query) => void query.delete(name);
  }
  const { record, action = "APPEND_IF_EXISTS_OR_ADD" } = append;
  const recordAt = at.field("append").field("record");
  if (record === undefined) throw recordAt.error("is required");
  if (typeof record.value !== "string") throw recordAt.field("value").error("must be a string");
  const name = toWireText(record.key ?? "");
  const format = parseFormat(record.value, recordAt.field("value"));
  return (query, scope) => {
    const existing = query.get(name);
    if (action === (existing === undefined ? "OVERWRITE_IF_EXISTS" : "ADD_IF_ABSENT")) return;
    const parameter = `${percentEncode(name)}=${percentEncode(format.render(scope))}`;
    if (existing !== undefined && action === "APPEND_IF_EXISTS_OR_ADD") existing.push(parameter);
    else query.set(name, [parameter]);
  };
}

/** Sorts by name, as Envoy does. Envoy also decodes what the client sent, which lets `%26` add a parameter. */
function mutateQuery(path: string, mutations: readonly Mutation<Query>[], scope: FormatScope): string {
  const query: Query = new Map();
  for (const [encodedName, value] of splitQuery(path)) {
    const name = percentDecode(encodedName);
    const parameters = query.get(name) ?? [];
    parameters.push(`${encodedName}=${value}`);
    query.set(name, parameters);
  }
  for (const mutate of mutations) mutate(query, scope);
  const sorted = [...query.keys()].sort().flatMap((name) => query.get(name) ?? []);
  return sorted.length === 0 ? withoutQuery(path) : `${withoutQuery(path)}?${sorted.join("&")}`;
}

class HeaderMutator implements FilterHooks {
  /** In the order of applying: the filter's own first, and the level that wins last. */
  private readonly levels: readonly Mutations[];
  private request: RequestHead;
  private response: ResponseHead | undefined = undefined;

  constructor(private readonly context: FilterContext<MutationConfig, Mutations>) {
    const { config, overrides } = context;
    this.levels =
      overrides.length === 0
        ? [config.mutations]
        : [config.mutations, ...(config.mostSpecificWins ? overrides : overrides.toReversed())];
    this.request = context.stream.request;
  }

  onRequestHeaders(head: RequestHead): void {
    this.request = head;
    const scope = this.scope();
    for (const { request, query } of this.levels) {
      for (const mutate of request) mutate(head.headers, scope);
      if (query.length > 0 && head.path !== "") head.path = mutateQuery(head.path, query, scope);
    }
  }

  onRequestTrailers(trailers: HeaderMap): void {
    this.mutate("requestTrailers", trailers, this.scope());
  }

  onResponseHeaders(head: ResponseHead): void {
    this.response = head;
    this.mutate("response", head.headers, this.scope());
  }

  onResponseTrailers(trailers: HeaderMap): void {
    this.mutate("responseTrailers", trailers, this.scope(trailers));
  }

  private scope(responseTrailers?: HeaderMap): FormatScope {
    return { stream: this.context.stream, request: this.request, response: this.response, responseTrailers };
  }

  private mutate(part: Exclude<keyof Mutations, "query">, headers: HeaderMap, scope: FormatScope): void {
    for (const level of this.levels) for (const mutate of level[part]) mutate(headers, scope);
  }
}

export const headerMutationFilter = defineFilter({
  name: "envoy.filters.http.header_mutation",
  runs: ["request", "attempt"],
  support,
  config: {
    type: "envoy.extensions.filters.http.header_mutation.v3.HeaderMutation",
    parse: (proto, at): MutationConfig => ({
      mutations: parseMutations(proto.mutations, at.field("mutations")),
      mostSpecificWins: proto.most_specific_header_mutations_wins ?? false,
    }),
  },
  override: {
    type: "envoy.extensions.filters.http.header_mutation.v3.HeaderMutationPerRoute",
    parse: (proto, at): Mutations => parseMutations(proto.mutations, at.field("mutations")),
  },
  create: (context) => new HeaderMutator(context),
});
