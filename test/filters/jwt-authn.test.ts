import { describe, expect, test } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import {
  cluster,
  filter,
  listener,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { bearer, createIssuer, encodePart, JWT } from "../support/tokens.ts";

const issuer = createIssuer("a");
const successor = createIssuer("a");
const LOCAL = { local_jwks: { inline_string: issuer.jwks } };
const REQUIRED = { provider_name: "a" };

const remote = (fields, timeout = "5s") => ({
  remote_jwks: { http_uri: { uri: "https://keys.test/jwks", cluster: "keys", timeout }, ...fields },
});

async function start(provider, { requires = REQUIRED, config, before = [], routes = [route("app")], respond } = {}) {
  const app = await startBackend();
  const keys = await startBackend(respond ?? ((_seen, response) => response.end(issuer.jwks)));
  const jwt = filter("jwt", `${JWT}.JwtAuthentication`, {
    providers: { a: { issuer: "a", ...provider } },
    rules: [{ match: { prefix: "/" }, requires }],
    ...config,
  });
  let skippedMs = 0;
  const clock = {
    ...systemClock,
    now: () => systemClock.now() + skippedMs,
    monotonic: () => systemClock.monotonic() + skippedMs,
  };
  const proxy = await startTestProxy(
    staticBootstrap(
      [listener({ routes: routeTable("routes", routes), filters: [...before, jwt, router()] })],
      [cluster("app", [app.port]), cluster("keys", [keys.port])],
    ),
    { clock },
  );
  return {
    ...proxy,
    seen: app.requests,
    fetches: keys.requests,
    ask: (token, path) => proxy.send({ path, headers: bearer(token) }),
    skip(ms) {
      skippedMs += ms;
    },
  };
}

describe("local keys", () => {
  test("only a valid token reaches the upstream, as its claims", async () => {
    const claims = ["sub", "note", "constructor"].map((name) => ({ header_name: `x-${name}`, claim_name: name }));
    const { ask, send, seen } = await start({ ...LOCAL, claim_to_headers: claims });
    expect(await send()).toMatchObject({ status: 401, body: "Jwt is missing" });
    const refused = await ask(successor.token());
    expect(refused).toMatchObject({ status: 401, body: "Jwt verification fails" });
    expect(refused.headers["www-authenticate"]).toMatch(/^Bearer realm=".*", error="invalid_token"$/);
    expect((await ask(`${encodePart({ alg: "none" })}.${encodePart({ iss: "a" })}.AAAA`)).status).toBe(401);
    const deep = JSON.parse(`${"[".repeat(200)}${"]".repeat(200)}`);
    expect((await ask(issuer.token({ deep }))).body).toBe("Jwt payload is an invalid JSON");
    expect(seen).toEqual([]);

    expect((await ask(issuer.token({ sub: "ann", note: "two\r\nlines" }))).status).toBe(200);
    expect(seen[0].headers["x-sub"]).toBe("ann");
    for (const name of ["authorization", "x-note", "x-constructor"]) expect(seen[0].headers).not.toHaveProperty(name);
  });

  test("a cached token still expires, and a full cache admits nothing more", async () => {
    const { ask, skip } = await start({ ...LOCAL, jwt_cache_config: { jwt_cache_size: 1 } });
    const token = issuer.token({ exp: Math.floor(Date.now() / 1000) + 100 });
    for (const each of [token, issuer.token(), token, token]) expect((await ask(each)).status).toBe(200);
    const forged = successor.token();
    for (const each of [forged, forged]) expect((await ask(each)).status).toBe(401);
    skip(200_000);
    expect((await ask(token)).body).toBe("Jwt is expired");
  });

  test("claims in metadata choose the route", async () => {
    const match = {
      prefix: "/",
      dynamic_metadata: [
        {
          filter: "envoy.filters.http.jwt_authn",
          path: [{ key: "payload" }, { key: "sub" }],
          value: { string_match: { exact: "vip" } },
        },
      ],
    };
    const { ask } = await start(
      { ...LOCAL, payload_in_metadata: "payload", clear_route_cache: true },
      { routes: [{ match, direct_response: { status: 202 } }, route("app")] },
    );
    expect((await ask(issuer.token({ sub: "vip" }))).status).toBe(202);
    expect((await ask(issuer.token({ sub: "ann" }))).status).toBe(200);
  });

  test("a route turns the filter off or names its requirement", async () => {
    const at = (prefix, config) =>
      route("app", {}, { match: { prefix }, typed_per_filter_config: { jwt: typed(`${JWT}.PerRouteConfig`, config) } });
    const { send, ask } = await start(LOCAL, {
      config: { requirement_map: { optional: { allow_missing: {} } } },
      routes: [
        at("/off", { disabled: true }),
        at("/optional", { requirement_name: "optional" }),
        at("/", { requirement_name: "__proto__" }),
      ],
    });
    expect((await ask("junk", "/off")).status).toBe(200);
    expect((await send({ path: "/optional" })).status).toBe(200);
    expect((await ask("junk", "/optional")).status).toBe(401);
    expect((await ask(issuer.token())).status).toBe(403);
  });

  test("filter state chooses the requirement", async () => {
    const setter = filter("state", "envoy.extensions.filters.http.set_filter_state.v3.Config", {
      on_request_headers: [
        {
          object_key: "zone",
          factory_key: "envoy.string",
          format_string: { text_format_source: { inline_string: "%REQ(:path)%" } },
        },
      ],
    });
    const { send } = await start(LOCAL, {
      before: [setter],
      config: { rules: [], filter_state_rules: { name: "zone", requires: { "/private": REQUIRED } } },
    });
    expect((await send({ path: "/private" })).status).toBe(401);
    expect((await send({ path: "/public" })).status).toBe(200);
  });

  test.each([
    [{ local_jwks: { inline_string: '{"keys":[{"kty":"oct","k":""}]}' } }, {}, /local_jwks.*usable key/],
    [{ ...LOCAL, forward_payload_header: ":path" }, {}, /forward_payload_header.*ordinary header/],
    [LOCAL, { requires: { provider_name: "b" } }, /provider_name.*"b" is not among/],
    [LOCAL, { requires: { extract_only_without_validation: {} } }, /extract_only_without_validation/],
    [LOCAL, { config: { rules: [{ match: { prefix: "/", grpc: {} } }] } }, /match.grpc.*not implemented/],
  ])("bad config %# is refused by its field", async (provider, options, message) => {
    await expect(start(provider, options)).rejects.toThrow(message);
  });
});

describe("remote keys", () => {
  test("concurrent requests share one fetch, whose keys are kept until they expire", async () => {
    const held = [];
    const { ask, fetches, skip, send } = await start(
      { ...remote({ cache_duration: "300s" }), jwt_cache_config: {} },
      { respond: (_seen, response) => held.push(response) },
    );
    const token = issuer.token();
    const waiting = Array.from({ length: 20 }, () => ask(token));
    await until(() => held.length > 0);
    expect((await send()).status).toBe(401);
    held[0].end(issuer.jwks);
    for (const { status } of [...(await Promise.all(waiting)), await ask(token)]) expect(status).toBe(200);
    expect(fetches).toMatchObject([{ method: "GET", path: "/jwks", headers: { host: "keys.test" } }]);

    skip(301_000);
    const late = ask(token);
    await until(() => held.length > 1);
    held[1].end(successor.jwks);
    expect((await late).body).toBe("Jwt verification fails");
    expect((await ask(successor.token())).status).toBe(200);
  });

  test("expired keys are not used while the server is down", async () => {
    let status = 200;
    const { ask, skip, logs } = await start(remote(), {
      respond: (_seen, response) => response.writeHead(status).end(issuer.jwks),
    });
    expect((await ask(issuer.token())).status).toBe(200);
    status = 500;
    skip(601_000);
    expect(await ask(issuer.token())).toMatchObject({ status: 401, body: "Jwks remote fetch is failed" });
    expect(logs.join()).toMatch(/provider "a" could not be fetched: status 500/);
    status = 200;
    expect((await ask(issuer.token())).status).toBe(200);
  });

  test("a server that never answers fails the request", async () => {
    const { ask } = await start(remote({}, "0.05s"), { respond() {} });
    expect((await ask(issuer.token())).body).toBe("Jwks remote fetch is failed");
  });

  test("the wait for a fetch does not count against the route's timeout", async () => {
    const { ask } = await start(remote({}, "0.1s"), { routes: [route("app", { timeout: "0.02s" })], respond() {} });
    expect((await ask(issuer.token())).status).toBe(401);
  });

  test("a failed fetch is retried", async () => {
    const statuses = [503, 500];
    const policy = { num_retries: 2, retry_back_off: { base_interval: "0.001s", max_interval: "4s" } };
    const { ask, fetches } = await start(remote({ retry_policy: policy }), {
      respond: (_seen, response) => response.writeHead(statuses.shift() ?? 200).end(issuer.jwks),
    });
    expect((await ask(issuer.token())).status).toBe(200);
    expect(fetches).toHaveLength(3);
  });

  test("async_fetch fetches with no request, again after a failure, and again at expiry", async () => {
    const bodies = ["junk", issuer.jwks];
    const { ask, fetches } = await start(
      remote({ cache_duration: "0.1s", async_fetch: { failed_refetch_duration: "0.1s" } }),
      {
        respond: (_seen, response) => response.end(bodies.shift() ?? successor.jwks),
      },
    );
    await until(() => fetches.length >= 3);
    expect((await ask(successor.token())).status).toBe(200);
  });
});
