import { describe, expect, it } from "vitest";
import { expr } from "../support/cel.ts";
import {
  filter,
  HEADER_MUTATION,
  listener,
  route,
  router,
  routeTable,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import {
  act,
  admitting,
  allowingIf,
  celHolds,
  cidr,
  extension,
  headerInput,
  input,
  list,
  permitting,
  rbac,
  rbacOverride,
  rules,
  valueIs,
} from "../support/rbac.ts";
import { startRig } from "./rig.ts";

const user = (exact) => ({ header: { name: "user", string_match: { exact } } });
const cel = (cel_expr_string) => allowingIf(celHolds({ cel_expr_string }));
const start = (configs, routes) => startRig({ filters: [...configs.map(rbac), router()], routes });
const statuses = (rig, ...users) =>
  Promise.all(users.map(async (name) => (await rig.send({ headers: name ? { user: name } : {} })).status));

describe("policies", () => {
  it("keep a request that any filter of the name denies from the upstream", async () => {
    const rig = await start([
      { rules: rules("LOG") },
      { rules: rules("DENY", { principals: [user("bob")] }) },
      admitting({ or_ids: { ids: [user("ann"), user("bob")] } }),
    ]);
    expect(await statuses(rig, "ann", "bob", "eve", undefined)).toEqual([200, 403, 403, 403]);
    expect(rig.seen).toHaveLength(1);
  });

  it("are replaced or switched off by a route", async () => {
    const on = (prefix, config) =>
      route("app", {}, { match: { prefix }, typed_per_filter_config: rbacOverride(config) });
    const routes = routeTable("r", [on("/open"), on("/ann", permitting(user("ann"))), route("app")]);
    const rig = await start([{ rules: {} }], routes);
    const status = async (path, user) => (await rig.send({ path, headers: { user } })).status;
    expect([
      await status("/open", "x"),
      await status("/ann", "ann"),
      await status("/ann", "x"),
      await status("/", "ann"),
    ]).toEqual([200, 200, 403, 403]);
  });

  it("ignore path parameters when routes do", async () => {
    const routes = routeTable("r", [route("app")], {}, { ignore_path_parameters_in_path_matching: true });
    const rig = await start(
      [{ rules: rules("DENY", { permissions: [{ url_path: { path: { exact: "/a/b" } } }] }) }],
      routes,
    );
    expect(await rig.send({ path: "/a;x/b;y?z" })).toMatchObject({ status: 403, body: "RBAC: access denied" });
  });

  it("only leave metadata when they are shadows", async () => {
    const value = "%DYNAMIC_METADATA(envoy.filters.http.rbac:dry_shadow_effective_policy_id)%";
    const rig = await startRig({
      filters: [
        rbac({ shadow_rules: rules("DENY", {}, "__proto__"), shadow_rules_stat_prefix: "dry_" }),
        filter("edit", HEADER_MUTATION, {
          mutations: { response_mutations: [{ append: { header: { key: "policy", value } } }] },
        }),
        router(),
      ],
    });
    expect(await rig.send()).toMatchObject({ status: 200, headers: { policy: "__proto__" } });
  });
});

it("a matcher tree tries the longest prefix first, and denies when nothing matches", async () => {
  const nested = { matcher: list([valueIs(headerInput("user"), { suffix: "!" }), act("loud", "DENY")]) };
  const map = { a: act("short"), an: nested };
  const rig = await start([{ matcher: { matcher_tree: { input: headerInput("user"), prefix_match_map: { map } } } }]);
  expect(await statuses(rig, "al!", "ann!", "ann", "bob", undefined)).toEqual([200, 403, 200, 403, 403]);
});

describe("CEL", () => {
  it.each([
    ["a condition", (text) => ({ rules: rules("ALLOW", { condition: expr(text) }) })],
    ["a checked condition", (text) => ({ rules: rules("ALLOW", { checked_condition: { expr: expr(text) } }) })],
    ["text", cel],
  ])("as %s does not match on an error", async (_, configOf) => {
    const rig = await start([configOf("request.headers['User'] != 'bob'")]);
    expect(await statuses(rig, "ann", "bob", undefined)).toEqual([200, 403, 403]);
  });

  it("searches with RE2, which does not backtrack", async () => {
    const rig = await start([cel("request.headers.user.matches('(?P<run>a+)+$') && matches(request.method, 'E')")]);
    expect(await statuses(rig, "baa", `${"a".repeat(200)}!`)).toEqual([200, 403]);
  });
});

it.each([
  [cel("upstream.port == 1"), /cel_expr_string.*the CEL attribute upstream\.port/],
  [cel("request[request.method] == 1"), /the CEL attribute request is/],
  [cel("nothing(1)"), /the CEL function nothing/],
  [cel("request.path.matches(request.host)"), /not a literal/],
  [cel("request.path.matches('(?=a)')"), /invalid regular expression/],
  [cel("[1].all(x, x > 0)"), /comprehension/],
  [cel("1 +"), /cel_expr_string.*not a valid CEL expression/],
  [cel(`${"(".repeat(40)}1 +`), /not a valid CEL expression/],
  [cel(`1${"+1".repeat(300)}`), /cel_expr_string.*nested more than 200/],
  [admitting({ remote_ip: cidr("x", 8) }), /principals\[0\]\.remote_ip\.address_prefix/],
  [
    admitting({ custom: extension("envoy.extensions.rbac.principals.mtls_authenticated.v3.Config") }),
    /custom.*not implemented/,
  ],
  [allowingIf(valueIs(input("network.v3.SourceType"), { exact: "local" })), /SourceTypeInput/],
])("refuses bad config %#", async (config, message) => {
  const web = listener({ routes: routeTable("r", []), filters: [rbac(config), router()] });
  await expect(startTestProxy(staticBootstrap([web]))).rejects.toThrow(message);
});
