import { expect, it } from "vitest";
import {
  cluster,
  listener,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
} from "../support/proxy.ts";

async function start(routes, virtualHost, table) {
  const backend = await startBackend();
  const web = listener({ routes: routeTable("r", routes, virtualHost, table) });
  const proxy = await startTestProxy(staticBootstrap([web], [cluster("app", [backend.port])]));
  return { send: (path, headers) => proxy.send({ path, headers: { host: "a.test", ...headers } }), backend };
}

const extension = (type, fields) => ({ name: "t", typed_config: typed(`envoy.extensions.path.${type}`, fields) });

it.each([
  [{ prefix: "/a/" }, { prefix_rewrite: "/v1/" }, "/v1/b?q"],
  [{ prefix: "/" }, { regex_rewrite: { pattern: { regex: "/(.)/(.)" }, substitution: "/\\2\\1" } }, "/ba?q"],
  [{ prefix: "/" }, { path_rewrite: "/%REQ(x-to)%" }, "/c%20d?q"],
  [
    { path_match_policy: extension("match.uri_template.v3.UriTemplateMatchConfig", { path_template: "/{x}/{y}" }) },
    {
      path_rewrite_policy: extension("rewrite.uri_template.v3.UriTemplateRewriteConfig", {
        path_template_rewrite: "/{y}/{x}",
      }),
    },
    "/b/a?q",
  ],
])("rewrites the path and keeps the original (%#)", async (match, action, path) => {
  const { send, backend } = await start([route("app", action, { match })]);
  await send("/a/b?q", { "x-to": "c d" });
  expect(backend.requests).toMatchObject([{ path, headers: { "x-envoy-original-path": "/a/b?q" } }]);
});

it("takes the cluster and the host from headers", async () => {
  const action = { cluster_header: "x-cluster", host_rewrite_header: "x-host", append_x_forwarded_host: true };
  const { send, backend } = await start([route(undefined, action)]);
  expect((await send("/")).status).toBe(503);
  await send("/", { "x-cluster": "app", "x-host": "b.test" });
  const headers = { host: "b.test", "x-forwarded-host": "a.test", "x-envoy-original-host": "a.test" };
  expect(backend.requests).toMatchObject([{ headers }]);
});

it.each([
  [false, "route, host, table"],
  [true, "table, host, route"],
])("edits headers at every level, once (most specific wins: %s)", async (mostSpecific, order) => {
  const level = (value) => {
    const edits = [{ header: { key: "x-order", value } }];
    return { request_headers_to_add: edits, response_headers_to_add: edits };
  };
  const direct = { match: { path: "/direct" }, direct_response: { status: 200 }, ...level("route") };
  const table = { ...level("table"), most_specific_header_mutations_wins: mostSpecific };
  const { send, backend } = await start([direct, route("app", {}, level("route"))], level("host"), table);
  const messages = [await send("/"), await send("/direct"), ...backend.requests];
  expect(messages.map(({ headers }) => headers["x-order"])).toEqual([order, order, order]);
});

it("redirects by query parameter and by cookie", async () => {
  const { send } = await start([
    {
      match: { prefix: "/a", query_parameters: [{ name: "old" }] },
      redirect: { prefix_rewrite: "/b", strip_query: true },
    },
    {
      match: { prefix: "/", cookies: [{ name: "v", string_match: { exact: "2" } }] },
      redirect: { port_redirect: 81, response_code: "FOUND" },
    },
  ]);
  expect(await send("/a/x?old")).toMatchObject({ status: 301, headers: { location: "http://a.test/b/x" } });
  expect(await send("/a?q", { cookie: "u=1; v=2" })).toMatchObject({
    status: 302,
    headers: { location: "http://a.test:81/a?q" },
  });
  expect((await send("/a?older", { cookie: "v=1" })).status).toBe(404);
});

it("sends a request in the clear to https under require_tls", async () => {
  const { send, backend } = await start([route("app")], { require_tls: "ALL" });
  expect(await send("/a?q")).toMatchObject({ status: 301, headers: { location: "https://a.test/a?q" } });
  expect(backend.requests).toEqual([]);
});
