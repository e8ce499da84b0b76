import { filter, typed } from "./config.ts";

const RBAC = "envoy.extensions.filters.http.rbac.v3.RBAC";
export const ANY = { any: true };

export const rbac = (config) => filter("rbac", RBAC, config);
export const rbacOverride = (config) => ({ rbac: typed(`${RBAC}PerRoute`, { rbac: config }) });
export const networkRbac = (config) =>
  filter("rbac", "envoy.extensions.filters.network.rbac.v3.RBAC", { stat_prefix: "rbac", ...config });

export const policy = (fields) => ({ permissions: [ANY], principals: [ANY], ...fields });
export const rules = (action, fields, name = "only") => ({ action, policies: { [name]: policy(fields) } });
export const permitting = (permission) => ({ rules: rules("ALLOW", { permissions: [permission] }) });
export const admitting = (principal) => ({ rules: rules("ALLOW", { principals: [principal] }) });
export const named = (exact) => ({ authenticated: { principal_name: { exact } } });
export const cidr = (address_prefix, prefix_len) => ({ address_prefix, prefix_len });

export const extension = (typeName, config) => filter("extension", typeName, config);
export const input = (name, config) => extension(`envoy.extensions.matching.common_inputs.${name}Input`, config);
export const headerInput = (header_name) =>
  extension("envoy.type.matcher.v3.HttpRequestHeaderMatchInput", { header_name });
export const act = (name, action = "ALLOW") => ({ action: extension("envoy.config.rbac.v3.Action", { name, action }) });
export const valueIs = (from, value_match) => ({ single_predicate: { input: from, value_match } });
export const custom = (from, typeName, config) => ({
  single_predicate: { input: from, custom_match: extension(typeName, config) },
});
export const ipIn = (from, ...cidr_ranges) =>
  custom(from, "envoy.extensions.matching.input_matchers.ip.v3.Ip", { cidr_ranges, stat_prefix: "ip" });
export const celHolds = (expr_match) =>
  custom(extension("xds.type.matcher.v3.HttpAttributesCelMatchInput"), "xds.type.matcher.v3.CelMatcher", {
    expr_match,
  });
export const list = (...entries) => ({
  matcher_list: { matchers: entries.map(([predicate, on_match]) => ({ predicate, on_match })) },
});
export const allowingIf = (predicate) => ({ matcher: list([predicate, act("yes")]) });
