import { ADS, typed } from "./resources.ts";

export const FAULT = "envoy.extensions.filters.http.fault.v3.HTTPFault";
export const MUTATION = "envoy.extensions.filters.http.header_mutation.v3.HeaderMutation";
export const ATTEMPT_HEADERS = "nuncio.filters.v1.AttemptHeaders";
export const ALWAYS = { numerator: 100 };

export const filter = (name: string, config: object, fields: object = {}) => ({
  name,
  typed_config: config,
  ...fields,
});

export function discovered(name: string, types: string[], fields: object = {}) {
  const type_urls = types.map((type) => `type.googleapis.com/${type}`);
  return { name, config_discovery: { config_source: ADS, type_urls, ...fields } };
}

export const router = (fields: object = {}) =>
  filter("envoy.filters.http.router", typed("envoy.extensions.filters.http.router.v3.Router", fields));

export const codec = filter(
  "envoy.filters.http.upstream_codec",
  typed("envoy.extensions.filters.http.upstream_codec.v3.UpstreamCodec"),
);

export const abort = (status: number) => typed(FAULT, { abort: { http_status: status, percentage: ALWAYS } });

/** Mutations that append `value` to `x-stamp`, on the request and on the response. */
export function stampMutations(value: string) {
  const list = [{ append: { header: { key: "x-stamp", value } } }];
  return { mutations: { request_mutations: list, response_mutations: list } };
}

export const stamp = (value: string) => typed(MUTATION, stampMutations(value));

export const stampOverride = (value: string) => typed(`${MUTATION}PerRoute`, stampMutations(value));

export function typedStruct(type: string, value: object, wrapper = "xds.type.v3.TypedStruct") {
  return typed(wrapper, { type_url: `type.googleapis.com/${type}`, value });
}

export const attemptHeaders = (...headers: object[]) => typedStruct(ATTEMPT_HEADERS, { headers });

export const filterConfig = (fields: object) => typed("envoy.config.route.v3.FilterConfig", fields);

export const overrides = (byName: Record<string, object>) => ({ typed_per_filter_config: byName });
