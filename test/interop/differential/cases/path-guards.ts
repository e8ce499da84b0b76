// Other spellings of a guarded path meet the same verdict as in Envoy, under every normalization setting.
import { route, router } from "../../../support/config.ts";
import { send } from "../../../support/http.ts";
import { extension, rbac, rules } from "../../../support/rbac.ts";
import type { Cases } from "../scenario.ts";
import { status } from "./manager-pieces.ts";

const SPELLINGS = [
  "/%61dmin/x",
  "/%2561dmin/x",
  "/%%36%31dmin/x",
  "/ADMIN/x",
  "//admin/x",
  "/admin//x",
  "/./admin/x",
  "/%2e/admin/x",
  "/admin/./x",
  "/a/../admin/x",
  "/a/%2e%2E/admin/x",
  "/a/.%2e/admin/x",
  "/a//../admin/x",
  "/a/..;p/admin/x",
  "/a/..%2fadmin/x",
  "/a%2F..%2Fadmin%2Fx",
  "/a%5c..%5Cadmin/x",
  "/a\\..\\admin/x",
  "/%2fadmin/x",
  "/admin%2fx",
  "/admin;p/x",
  "/admin/x;p",
  "/admin/x/.",
  "/admin/x/..",
  "/admin/../a",
  "/admin/..;/a",
  "/admin/x%00",
  "/admin/x%3fq",
  "/admin/x?/../../a",
  "/admin/x#/../../a",
  "http://a/a/../admin/x",
];

const TEMPLATE = extension("envoy.extensions.path.match.uri_template.v3.UriTemplateMatchConfig", {
  path_template: "/admin/*",
});
const safe_regex = { regex: "/admin/[^/]+" };
const ROUTE_GUARDS = {
  prefix: { prefix: "/admin/" },
  path: { path: "/admin/x" },
  segments: { path_separated_prefix: "/admin" },
  regex: { safe_regex },
  template: { path_match_policy: TEMPLATE },
};
const RBAC_GUARDS = {
  "rbac-prefix": { url_path: { path: { prefix: "/admin/" } } },
  "rbac-path": { url_path: { path: { exact: "/admin/x" } } },
  "rbac-regex": { url_path: { path: { safe_regex } } },
  "rbac-header": { header: { name: ":path", string_match: { prefix: "/admin/" } } },
  "rbac-template": { uri_template: TEMPLATE },
};
const GUARDS = [...Object.keys(ROUTE_GUARDS), ...Object.keys(RBAC_GUARDS)];

const chosen = (guard) => ({ name: "x-guard", string_match: { exact: guard } });
const permissions = Object.entries(RBAC_GUARDS).map(([guard, rule]) => ({
  and_rules: { rules: [{ header: chosen(guard) }, rule] },
}));
const refusals = Object.entries(ROUTE_GUARDS).map(([guard, match]) => ({
  match: { ...match, headers: [chosen(guard)] },
  direct_response: { status: 403 },
}));

/** The status under each guard in turn. What gets through is compared at the upstream. */
const underEveryGuard = (path) => ({
  async run({ address }) {
    const statuses = {};
    for (const guard of GUARDS) {
      statuses[guard] = (await send(address.port, { path, headers: { host: "a", "x-guard": guard } })).status;
    }
    return statuses;
  },
});

const SETTINGS = [false, true].flatMap((normalize_path) =>
  [false, true].flatMap((merge_slashes) =>
    ["KEEP_UNCHANGED", "REJECT_REQUEST", "UNESCAPE_AND_FORWARD", "UNESCAPE_AND_REDIRECT"].map((action) => ({
      normalize_path,
      merge_slashes,
      path_with_escaped_slashes_action: action,
    })),
  ),
);

const always = (code) => ({ result: Object.fromEntries(GUARDS.map((guard) => [guard, code])) });

export default SETTINGS.map((manager) => ({
  name: `guarded paths with ${JSON.stringify(manager)}`,
  manager,
  filters: [rbac({ rules: rules("DENY", { permissions }) }), router()],
  routes: [...refusals, route("backend")],
  requests: {
    "the guarded path": { ...underEveryGuard("/admin/x"), expect: always(403) },
    "an open path": { ...underEveryGuard("/a"), expect: always(200) },
    ...Object.fromEntries(SPELLINGS.map((path) => [path, underEveryGuard(path)])),
    "dots over HTTP/2": {
      protocol: "http2",
      path: "/a/%2e%2e/admin/x",
      headers: { "x-guard": "rbac-path" },
      expect: status(manager.normalize_path ? 403 : 200),
    },
  },
})) satisfies Cases;
