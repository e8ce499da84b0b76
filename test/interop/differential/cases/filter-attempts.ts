import { protocolOptions, route, router, upstreamCodec } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { append, mutation, mutationOverride, overriding, status, upstreamGets, wrapped } from "./filter-pieces.ts";

const stamp = (value, fields) =>
  mutation({ request_mutations: [append("x-by", value)], response_mutations: [append("x-by", value)] }, fields);
const RETRY = { timeout: "0s", retry_policy: { retry_on: "5xx", retry_back_off: { base_interval: "0.001s" } } };

export default [
  {
    name: "attempt filters",
    upstreams: {
      backend: "http1",
      own: {
        cluster: protocolOptions({
          explicit_http_config: { http_protocol_options: {} },
          http_filters: [stamp("cluster"), upstreamCodec()],
        }),
      },
      down: "closed",
    },
    filters: [
      stamp("request", { name: "once" }),
      router({ upstream_http_filters: [stamp("router"), upstreamCodec()] }),
    ],
    routes: [
      route("own", {}, { match: { prefix: "/own" } }),
      route("down", {}, { match: { prefix: "/down" } }),
      overriding("/retry", {}, RETRY),
      overriding("/off", { edit: wrapped({ disabled: true }) }),
      overriding("/override", { edit: mutationOverride({ request_mutations: [append("x-by", "route")] }) }),
      overriding("/host", { edit: mutationOverride({ request_mutations: [append("x-host", "%UPSTREAM_HOST%")] }) }),
      route("backend"),
    ],
    requests: {
      "the router's": { expect: upstreamGets({ "x-by": ["request", "router"] }) },
      "the cluster's replace the router's": {
        path: "/own",
        expect: { upstreams: { own: [{ headers: { "x-by": ["request", "cluster"] } }] } },
      },
      "a body": { method: "POST", body: ["a", "b"], expect: { upstreams: { backend: [{ body: "ab" }] } } },
      "an override": { path: "/override", expect: upstreamGets({ "x-by": ["request", "router", "route"] }) },
      "switched off": { path: "/off", expect: upstreamGets({ "x-by": "request" }) },
      "the chosen host": { path: "/host", expect: status(200) },
      "no connection": { path: "/down", expect: { response: { status: 503, headers: { "x-by": "request" } } } },
      "a second attempt": {
        path: "/retry",
        reply: [{ status: 500 }, {}],
        expect: { upstreams: { backend: [{}, { headers: { "x-by": ["request", "router", "router"] } }] } },
        differs: { id: "pristine-attempts", nuncio: { "upstreams.backend.1.headers.x-by": ["request", "router"] } },
      },
    },
  },
] satisfies Cases;
