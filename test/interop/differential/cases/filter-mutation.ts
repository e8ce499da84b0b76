import { router } from "../../../support/config.ts";
import { sendHttp1 } from "../clients.ts";
import type { Cases } from "../scenario.ts";
import { abort, append, fault, mutation, mutationOverride, overriding, status, upstreamGets } from "./filter-pieces.ts";

const ACTIONS = ["APPEND_IF_EXISTS_OR_ADD", "ADD_IF_ABSENT", "OVERWRITE_IF_EXISTS_OR_ADD", "OVERWRITE_IF_EXISTS"];
const parameter = (key, value, action) => ({ append: { record: { key, value }, action } });
const bothWays = (...mutations) => ({ request_mutations: mutations, response_mutations: mutations });
const withHeaders = (headers) => ({ headers, reply: { headers } });
const upstreamPath = (path) => ({ upstreams: { backend: [{ path }] } });

/** The mutations of a route, and the request that is sent to it. `query` follows the route's path. */
const edits = {
  ...Object.fromEntries(
    ACTIONS.flatMap((action) => [
      [
        `${action} of headers`,
        [
          bothWays(...["x-a", "x-b"].map((name) => append(name, "new", { append_action: action }))),
          withHeaders({ "x-a": ["1", "2"] }),
        ],
      ],
      [
        `${action} of parameters`,
        [
          { query_parameter_mutations: ["a", "b"].map((name) => parameter(name, "new", action)) },
          { query: "?c=0&a=1" },
        ],
      ],
    ]),
  ),
  "a removal": [bothWays({ remove: "X-A" }), withHeaders({ "x-a": ["1", "2"], "x-b": "3" })],
  "a removal by matcher": [
    bothWays({ remove_on_match: { key_matcher: { prefix: "x-a" } } }),
    withHeaders({ "x-a": "1", "x-ab": "2", "x-b": "3" }),
  ],
  "edits in order": [
    bothWays(append("x-a", "1"), { remove: "x-a" }, append("x-a", "2"), append("x-b", "%REQ(x-a)%")),
    { expect: upstreamGets({ "x-a": "2", "x-b": "2" }) },
  ],
  "an empty value": [bothWays(append("x-a", ""), append("x-b", "", { keep_empty_value: true })), {}],
  "an empty value over another": [
    bothWays(append("x-a", "%REQ(x-none)%", { append_action: "OVERWRITE_IF_EXISTS_OR_ADD" })),
    withHeaders({ "x-a": "1" }),
  ],
  "an upper-case name": [bothWays(append("X-Upper", "V")), { expect: upstreamGets({ "x-upper": "V" }) }],
  "text beyond ASCII": [bothWays(append("x-a", "é")), { expect: upstreamGets({ "x-a": "\xc3\xa9" }) }],
  "an append to user-agent": [{ request_mutations: [append("user-agent", "b")] }, { headers: { "user-agent": "a" } }],
  "an append to set-cookie": [
    { response_mutations: [append("set-cookie", "b=2")] },
    { reply: { headers: { "set-cookie": "a=1" } } },
  ],
  "request operators": [
    bothWays(append("x-a", "%REQ(:method)% %REQ(x-none?x-b):2% %PROTOCOL% %QUERY_PARAM(q)% %PATH(NQ)% 100%%")),
    { query: "?q=a%20b", headers: { "x-b": "long" } },
  ],
  "response operators": [
    { response_mutations: [append("x-a", "%RESPONSE_CODE% %RESP(x-b)% %UPSTREAM_CLUSTER% %UPSTREAM_HOST%")] },
    { reply: { headers: { "x-b": "b" } } },
  ],
  "address operators": [
    bothWays(append("x-a", "%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT% %DOWNSTREAM_LOCAL_ADDRESS%")),
    { expect: upstreamGets({ "x-a": "127.0.0.1 127.0.0.1:<listener port>" }) },
  ],
  "a parameter removed": [{ query_parameter_mutations: [{ remove: "a" }] }, { query: "?z=1&a=1&a=2&flag" }],
  "the last parameter removed": [{ query_parameter_mutations: [{ remove: "a" }] }, { query: "?a=1" }],
  "a parameter from a header": [
    { query_parameter_mutations: [parameter("a", "%REQ(x-a)%")] },
    { headers: { "x-a": "b c&d" } },
  ],
};

const rows = Object.entries(edits).map(([name, row], i) => [name, `/${i}/`, ...row]);
const trailerEdits = [append("x-added", "1"), { remove: "x-gone" }];

export default [
  {
    name: "header mutation",
    filters: [mutation({}), router()],
    routes: [
      ...rows.map(([, prefix, mutations]) => overriding(prefix, { edit: mutationOverride(mutations) })),
      overriding("/query", { edit: mutationOverride({ query_parameter_mutations: [{ remove: "gone" }] }) }),
      overriding("/copy", { edit: mutationOverride({ request_mutations: [append("x-a", "%QUERY_PARAM(q)%")] }) }),
    ],
    requests: {
      ...Object.fromEntries(
        rows.map(([name, prefix, , { query = "", ...request }]) => [
          name,
          { path: prefix + query, expect: status(200), ...request },
        ]),
      ),
      "an encoded parameter beside a mutation": {
        path: "/query?a=1%26b%3D2",
        expect: upstreamPath("/query?a=1&b=2"),
        differs: { id: "query-mutation-encoding", nuncio: { "upstreams.backend.0.path": "/query?a=1%26b%3D2" } },
      },
      "a control character in a substituted value": {
        run: async ({ address, upstreams }) => {
          const { response } = await sendHttp1(address, { path: "/copy?q=a%0Ab" });
          return { status: response.status, values: upstreams.backend.received.splice(0).map((r) => r.headers["x-a"]) };
        },
        expect: { result: { status: 503, values: [] } },
        differs: { id: "substituted-control-characters", nuncio: { result: { status: 200, values: ["a b"] } } },
      },
    },
  },
  {
    name: "trailer mutation",
    upstreams: { backend: "http2" },
    filters: [
      mutation({ request_trailers_mutations: trailerEdits, response_trailers_mutations: trailerEdits }),
      router(),
    ],
    requests: {
      "trailers both ways": {
        protocol: "http2",
        method: "POST",
        body: ["a"],
        trailers: { "x-gone": "1", "x-kept": "2" },
        reply: { trailers: { "x-gone": "1", "x-kept": "2" } },
        expect: { response: { trailers: { "x-added": "1", "x-kept": "2" } } },
      },
      "no trailers": { protocol: "http2", method: "POST", body: ["a"], expect: status(200) },
    },
  },
  {
    name: "mutation around local replies",
    filters: [
      mutation(bothWays(append("x-order", "first"))),
      fault(abort(503, { headers: [{ name: "x-abort" }] })),
      mutation(bothWays(append("x-order", "last")), { name: "last" }),
      router(),
    ],
    routes: [overriding("/up"), { match: { prefix: "/direct" }, direct_response: { status: 201 } }],
    requests: {
      "the order of filters": { path: "/up", expect: { response: { headers: { "x-order": ["last", "first"] } } } },
      "an abort between them": { path: "/up", headers: { "x-abort": "1" }, expect: status(503) },
      "a direct response": { path: "/direct", expect: status(201) },
      "no route": { expect: status(404) },
    },
  },
] satisfies Cases;
