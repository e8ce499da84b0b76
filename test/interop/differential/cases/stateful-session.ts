import { filter, route, router, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { ask, clusterOf, host } from "./affinity-pieces.ts";
import { append, mutation, status } from "./filter-pieces.ts";

const SESSION = "envoy.extensions.filters.http.stateful_session.v3.StatefulSession";
const kept = (type, fields, more) => ({
  session_state: {
    name: `envoy.http.stateful_session.${type.split(".")[0]}`,
    typed_config: typed(`envoy.extensions.http.stateful_session.${type}`, fields),
  },
  ...more,
});
const inCookie = (cookie) => kept("cookie.v3.CookieBasedSessionState", { cookie: { name: "s", ...cookie } });
const inHeader = (more) => kept("header.v3.HeaderBasedSessionState", { name: "x-s" }, more);
const at = (prefix, override, cluster = "pool", action = {}) =>
  route(cluster, action, {
    match: { prefix },
    typed_per_filter_config: { session: typed(`${SESSION}PerRoute`, override) },
  });

// Only host 0 is at the first priority, so it answers whatever is balanced.
const STATUSES = ["HEALTHY", "HEALTHY", "UNKNOWN", "DEGRADED", "DRAINING", "UNHEALTHY"];
const [first, ...others] = STATUSES.map((health_status, n) => host(n, { health_status }));
const endpoints = [{ lb_endpoints: [first] }, { priority: 1, lb_endpoints: others }];
const addressOf = (n) => `127.0.0.1:${host(n).endpoint.address.socket_address.port_value}`;
const base64 = (text) => Buffer.from(text, "latin1").toString("base64");
const cookie = (n, rest = "") => ({
  cookie: `s="${base64(`\n${String.fromCharCode(addressOf(n).length)}${addressOf(n)}${rest}`)}"`,
});
const header = (n) => ({ "x-s": base64(addressOf(n)) });
const reaches = (n, path, headers) => ({ path, headers, expect: { response: { body: String(n) } } });
const stranger = { "x-s": base64("127.0.0.1:1") };

export default [
  {
    name: "stateful_session",
    clusters: [
      clusterOf("pool", {}, endpoints),
      clusterOf(
        "draining",
        { common_lb_config: { override_host_status: { statuses: ["HEALTHY", "DRAINING"] } } },
        endpoints,
      ),
    ],
    filters: [
      filter("session", SESSION, inCookie()),
      mutation({ response_mutations: [append("x-e", "%REQ(x-give)%"), append("x-got", "%REQ(x-e)%")] }),
      router(),
    ],
    routes: [
      at("/off", { disabled: true }),
      at("/ttl", { stateful_session: inCookie({ ttl: "120s" }) }),
      at("/path", {
        stateful_session: inCookie({
          path: "/path",
          attributes: [{ name: "SameSite", value: "Lax" }, { name: "Secure" }],
        }),
      }),
      at("/header", { stateful_session: inHeader() }),
      at("/retry", { stateful_session: inHeader({ strict: true }) }, "pool", { retry_policy: { retry_on: "5xx" } }),
      at("/strict", { stateful_session: inHeader({ strict: true }) }),
      at("/gone", { stateful_session: inHeader({ strict: true, status_on_strict_destination_not_found: 410 }) }),
      at("/draining", { stateful_session: inHeader() }, "draining"),
      at("/envelope", { stateful_session: kept("envelope.v3.EnvelopeSessionState", { header: { name: "x-e" } }) }),
      route("pool"),
    ],
    virtualHost: { include_request_attempt_count: true },
    requests: {
      "a new cookie": reaches(0, "/"),
      "a cookie": reaches(1, "/", cookie(1)),
      "a cookie with a bare address": reaches(1, "/", { cookie: `s=${base64(addressOf(1))}` }),
      "a cookie that expired in 2001": { headers: cookie(1, "\x10\x80\x94\xeb\xdc\x03") },
      "a cookie that expires in the year 3058": reaches(1, "/", cookie(1, "\x10\xff\xff\xff\xff\x7f")),
      "a malformed cookie": reaches(0, "/", { cookie: "s=!!" }),
      "a cookie with a lifetime": {
        run: async ({ address }) => {
          const [line] = (await ask(address, { path: "/ttl" })).cookies;
          const again = await ask(address, { path: "/ttl", headers: { cookie: line.split(";")[0] } });
          return { attributes: line.slice(line.indexOf(";")), again };
        },
        expect: { result: { attributes: "; Max-Age=120; HttpOnly" } },
      },
      "a cookie's attributes": reaches(0, "/path"),
      "under the cookie's path": reaches(1, "/path/a", cookie(1)),
      "the cookie's path with a query": reaches(1, "/path?a", cookie(1)),
      "outside the cookie's path": reaches(0, "/paths", cookie(1)),
      disabled: reaches(0, "/off", cookie(1)),
      ...Object.fromEntries(
        STATUSES.flatMap((health, n) => [
          [`host ${n}, ${health}`, reaches(n < 4 ? n : 0, "/header", header(n))],
          [`host ${n}, ${health}, with override_host_status`, { path: "/draining", headers: header(n) }],
        ]),
      ),
      "an address outside the cluster": reaches(0, "/header", stranger),
      "a retry is balanced": reaches(0, "/retry", { ...header(1), "x-fail": "2" }),
      "strict, with no session": reaches(0, "/strict"),
      "strict, with a malformed session": { path: "/strict", headers: { "x-s": "!!" } },
      "strict, with no such host": { path: "/strict", headers: stranger, expect: status(503) },
      "strict, with a status for no such host": { path: "/gone", headers: stranger, expect: status(410) },
      "strict, with an unhealthy host": { path: "/gone", headers: header(5), expect: status(503) },
      "nothing to put in an envelope": reaches(0, "/envelope"),
      "a new envelope": reaches(0, "/envelope", { "x-give": "abc" }),
      "an envelope": reaches(1, "/envelope", { "x-e": `${base64(addressOf(1))};UV:${base64("abc")}`, "x-give": "abc" }),
      "an envelope with no value": { path: "/envelope", headers: { "x-e": base64(addressOf(1)) } },
    },
  },
  {
    name: "stateful_session: a state under another name",
    verdict: "reject",
    filters: [filter("session", SESSION, { session_state: { ...inCookie().session_state, name: "s" } }), router()],
  },
] satisfies Cases;
