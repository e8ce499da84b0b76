import { filter, route, router, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { overriding, status } from "./filter-pieces.ts";

const filters = [filter("cors", "envoy.extensions.filters.http.cors.v3.Cors"), router()];
const cors = (fields) => ({ cors: typed("envoy.extensions.filters.http.cors.v3.CorsPolicy", fields) });
const GOOD = "https://good.test";
const good = { allow_origin_string_match: [{ exact: GOOD }] };
const full = {
  ...good,
  allow_methods: "GET,PUT",
  allow_headers: "x-a",
  expose_headers: "x-b",
  max_age: "60",
  allow_credentials: true,
  allow_private_network_access: true,
};
const simple = (path, origin = GOOD) => ({ path, headers: { origin } });
const preflight = (path, origin = GOOD, headers = {}) => ({
  method: "OPTIONS",
  path,
  headers: { origin, "access-control-request-method": "PUT", ...headers },
});
const granted = (name, value) => ({ response: { headers: { [`access-control-${name}`]: value } } });
const forwarded = { response: { body: "ok" } };
const never = { default_value: { numerator: 0 } };

export default [
  {
    name: "cors",
    filters,
    manager: { local_reply_config: { body_format: { text_format: "mapped" } } },
    bootstrap: { layered_runtime: { layers: [{ name: "s", static_layer: { "cors.on": 100 } }] } },
    routeTable: {
      virtual_hosts: [
        {
          name: "overrides",
          domains: ["*"],
          typed_per_filter_config: cors(full),
          routes: [
            overriding("/any", cors({ allow_origin_string_match: [{ exact: "*" }], allow_credentials: false })),
            overriding("/echo", cors({ allow_methods: "*", allow_headers: "*" })),
            overriding("/closed", cors({ forward_not_matching_preflights: false })),
            overriding("/off", cors({ filter_enabled: never })),
            overriding(
              "/shadow",
              cors({ filter_enabled: never, shadow_enabled: { default_value: { numerator: 100 } } }),
            ),
            overriding("/runtime", cors({ filter_enabled: { ...never, runtime_key: "cors.on" } })),
            route("backend", { cors: { max_age: "1" } }, { match: { prefix: "/both" } }),
            route(
              "backend",
              {},
              { match: { prefix: "/edit" }, response_headers_to_add: [{ header: { key: "x-r", value: "1" } }] },
            ),
            { match: { prefix: "/direct" }, direct_response: { status: 202 } },
            { match: { prefix: "/redirect" }, redirect: { path_redirect: "/" } },
            route("backend", {}, { match: { path: "/" } }),
          ],
        },
        {
          name: "deprecated",
          domains: ["old.test"],
          cors: full,
          routes: [
            route("backend", { cors: { max_age: "1" } }, { match: { prefix: "/route" } }),
            { match: { prefix: "/direct" }, direct_response: { status: 202 } },
            route("backend"),
          ],
        },
        { name: "none", domains: ["none.test"], routes: [route("backend")] },
      ],
    },
    requests: {
      "no origin": { expect: forwarded },
      "an allowed origin": { ...simple("/"), expect: granted("expose-headers", "x-b") },
      "the upstream's own grant": { ...simple("/"), reply: { headers: { "access-control-allow-origin": "*" } } },
      "another origin": simple("/", "https://other.test"),
      "two origins": simple("/", [GOOD, GOOD]),
      "a preflight": { ...preflight("/"), expect: granted("allow-methods", "GET,PUT") },
      "a preflight from another origin": { ...preflight("/", "https://other.test"), expect: forwarded },
      "one that is not forwarded": {
        ...preflight("/closed", "https://other.test"),
        expect: { response: { body: "" } },
      },
      "OPTIONS that is no preflight": { ...simple("/"), method: "OPTIONS", expect: forwarded },
      "a private network": {
        ...preflight("/", GOOD, { "access-control-request-private-network": "true" }),
        expect: granted("allow-private-network", "true"),
      },
      "any origin": { ...preflight("/any", "https://x.test"), expect: granted("allow-origin", "https://x.test") },
      "any method and header": {
        ...preflight("/echo", GOOD, { "access-control-request-headers": "x-y,x-z" }),
        expect: granted("allow-headers", "x-y,x-z"),
      },
      "any header, and none asked for": preflight("/echo"),
      "switched off": { ...preflight("/off"), expect: forwarded },
      shadowed: { ...preflight("/shadow"), expect: forwarded },
      "switched on by a runtime key": { ...preflight("/runtime"), expect: granted("max-age", "60") },
      "an override hides the deprecated field": { ...preflight("/both"), expect: granted("max-age", "60") },
      "a preflight on a route that edits responses": preflight("/edit"),
      "a direct response": simple("/direct"),
      "a preflight to a direct response": preflight("/direct"),
      "a preflight to a redirect": preflight("/redirect"),
      "no route": { ...preflight("/nowhere"), expect: status(404) },
      "the virtual host's field": { ...preflight("/", GOOD, { host: "old.test" }), expect: granted("max-age", "60") },
      "the route's field": { ...preflight("/route", GOOD, { host: "old.test" }), expect: granted("max-age", "1") },
      "the field and a direct response": preflight("/direct", GOOD, { host: "old.test" }),
      "no policy": { ...preflight("/", GOOD, { host: "none.test" }), expect: forwarded },
    },
  },
] satisfies Cases;
