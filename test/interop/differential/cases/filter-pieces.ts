// Config shared by the cases about filters.
import { FAULT, filter, HEADER_MUTATION, route, typed } from "../../../support/config.ts";

export const ALWAYS = { numerator: 100 };
export const UNKNOWN = "example.NoSuchFilter";

export const abort = (status, fields) => ({ abort: { http_status: status, percentage: ALWAYS }, ...fields });
export const fault = (config, fields) => filter("fault", FAULT, config, fields);
export const mutation = (mutations, fields) => filter("edit", HEADER_MUTATION, { mutations }, fields);
export const mutationOverride = (mutations) => typed(`${HEADER_MUTATION}PerRoute`, { mutations });
export const wrapped = (fields) => typed("envoy.config.route.v3.FilterConfig", fields);
export const append = (key, value, fields) => ({ append: { header: { key, value }, ...fields } });
export const typedStruct = (typeName, value, carrier = "xds.type.v3.TypedStruct") =>
  typed(carrier, { type_url: `type.googleapis.com/${typeName}`, value });

/** A route to "backend" for paths that start so, with overrides by filter name. */
export const overriding = (prefix, overrides, action) =>
  route("backend", action, { match: { prefix }, typed_per_filter_config: overrides });

export const status = (code) => ({ response: { status: code } });
export const upstreamGets = (headers) => ({ response: { status: 200 }, upstreams: { backend: [{ headers }] } });
