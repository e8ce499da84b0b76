import { route } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";

const ok = { response: { status: 200, body: "ok" } };

export default [
  {
    name: "forwarding",
    upstreams: { backend: "http1", h2: "http2", down: "closed" },
    routes: [
      route("h2", {}, { match: { prefix: "/h2" } }),
      route("down", {}, { match: { prefix: "/down" } }),
      route("backend", { retry_policy: { retry_on: "5xx" } }, { match: { prefix: "/retry" } }),
      route("backend"),
    ],
    requests: {
      "a GET": { path: "/a?b=c", expect: { ...ok, upstreams: { backend: [{ path: "/a?b=c" }] } } },
      "a POST": { method: "POST", body: "hello", expect: { upstreams: { backend: [{ body: "hello" }] } } },
      "repeated headers": { headers: { "x-a": ["1", "2"] }, reply: { headers: { "x-b": ["3", "4"] } }, expect: ok },
      "an HTTP/2 upstream": { path: "/h2", expect: ok },
      "an HTTP/2 client": { protocol: "http2", expect: ok },
      "a closed port": { path: "/down", expect: { response: { status: 503 } } },
      "a second attempt": {
        path: "/retry",
        reply: [{ status: 500 }, {}],
        varies: ["upstreams.backend.1.headers.x-envoy-expected-rq-timeout-ms"],
        expect: { ...ok, upstreams: { backend: [{}, {}] } },
      },
      "raw bytes": {
        raw: "GET / HTTP/1.1\r\nhost: a\r\n\r\n",
        expect: { responses: [{ status: 200 }], closed: false },
      },
    },
  },
  { name: "a route to a cluster", verdict: "accept" },
  { name: "a route with no match", verdict: "reject", routes: [{ route: { cluster: "backend" } }] },
] satisfies Cases;
