import { mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import {
  ADS,
  cluster,
  discovered,
  filter,
  listener,
  route,
  router,
  routeTable,
  startBackend,
  startDynamicProxy,
  typed,
} from "../support/proxy.ts";
import { basic, htpasswd } from "../support/tokens.ts";
import { chain, PLACEMENTS, startRig } from "./rig.ts";

const BASIC = "envoy.extensions.filters.http.basic_auth.v3.BasicAuth";
const API_KEY = "envoy.extensions.filters.http.api_key_auth.v3.ApiKeyAuth";
const INJECTOR = "envoy.extensions.filters.http.credential_injector.v3.CredentialInjector";

const guarded = (type, config, override = {}) =>
  startRig({
    filters: [filter("auth", type, config), router()],
    routes: routeTable("routes", [
      route(
        "app",
        {},
        { match: { prefix: "/own" }, typed_per_filter_config: { auth: typed(`${type}PerRoute`, override) } },
      ),
      route("app"),
    ]),
  });

describe("basic_auth", () => {
  const users = (text) => ({ users: { inline_string: text } });

  test("admits the filter's users, or the route's", async () => {
    const { send, seen } = await guarded(
      BASIC,
      { ...users(htpasswd("ann", "pässword")), forward_username_header: "x-user", realm: "staff" },
      users(htpasswd("bob", "b")),
    );
    for (const headers of [
      {},
      basic("ann:other"),
      basic("constructor:"),
      basic("bob:b"),
      { authorization: "Basic %" },
    ]) {
      expect(await send({ headers })).toMatchObject({
        status: 401,
        headers: { "www-authenticate": 'Basic realm="staff"' },
      });
    }
    expect((await send({ path: "/own", headers: basic("ann:pässword") })).status).toBe(401);
    await send({ headers: { ...basic("ann:pässword"), "x-user": "root" } });
    await send({ path: "/own", headers: basic("bob:b") });
    expect(seen.map(({ headers }) => headers["x-user"])).toEqual(["ann", "bob"]);
  });

  test("drops a client's name from a header that carries the credential too", async () => {
    const shared = { authentication_header: "x-user", forward_username_header: "x-user", allow_missing: true };
    const { send, seen } = await guarded(BASIC, { ...users(htpasswd("ann", "a")), ...shared }, users(""));
    for (const value of ["admin", basic("ann:a").authorization]) await send({ headers: { "x-user": value } });
    expect(seen.map(({ headers }) => headers["x-user"])).toEqual([undefined, "ann"]);
  });

  test("an error names the line and shows none of it", async () => {
    const error = await guarded(BASIC, users("# staff\nann:hunter2"), users("")).catch(String);
    expect(error).toMatch(/users.*line 2 must have a \{SHA\} hash/);
    expect(error).not.toContain("hunter2");
  });
});

describe("api_key_auth", () => {
  const config = {
    credentials: [
      { key: "k1", client: "one" },
      { key: "k2", client: "two" },
    ],
    key_sources: [{ header: "x-key" }, { query: "key" }, { cookie: "key" }],
    forwarding: { header: "x-client", hide_credentials: true },
  };

  test("names the client, hides its key, and keeps to the route's list", async () => {
    const { send, seen } = await guarded(API_KEY, config, { allowed_clients: ["two"] });
    for (const path of ["/", "/?key=k", "/?key=__proto__"]) expect((await send({ path })).status).toBe(401);
    expect((await send({ path: "/own?key=k1" })).status).toBe(403);
    await send({ path: "/?a=1&k%65y=k1", headers: { cookie: "key=k2; b=2" } });
    await send({ path: "/own", headers: { "x-key": "Bearer k2" } });
    expect(seen).toMatchObject([{ path: "/?a=1", headers: { "x-client": "one", cookie: "b=2" } }, { path: "/own" }]);
  });

  test("keys stay out of the config dump", async () => {
    const { admin } = await guarded(API_KEY, { ...config, credentials: [{ key: "hunter2", client: "one" }] });
    const { body } = await admin("/config_dump");
    expect(body).toContain("x-client");
    expect(body).not.toContain("hunter2");
  });
});

describe("credential_injector", () => {
  const injection = (name, source = ADS) => ({
    credential: {
      name: "generic",
      typed_config: typed("envoy.extensions.http.injected_credentials.generic.v3.Generic", {
        credential: { name, sds_config: source },
      }),
    },
  });
  const secret = (name, source) =>
    typed("envoy.extensions.transport_sockets.tls.v3.Secret", { name, generic_secret: { secret: source } });

  async function start(filters, extras, options) {
    const app = await startBackend((seen, response) => response.end(seen.headers.authorization));
    const base = [
      typed("envoy.config.cluster.v3.Cluster", cluster("app", [app.port])),
      typed("envoy.config.listener.v3.Listener", listener({ routes: routeTable("routes", [route("app")]), filters })),
    ];
    const proxy = await startDynamicProxy([...base, ...extras], options);
    return {
      ...proxy,
      push: (...resources) => proxy.server.set([...base, ...resources]),
      injects: (value) => expect.poll(async () => (await proxy.send()).body, { timeout: 5000 }).toBe(value),
    };
  }

  test.each(PLACEMENTS)("as a %s filter it waits for its secret and follows rotation", async (placement) => {
    const proxy = await start(chain(placement, [filter("inject", INJECTOR, injection("key"))]), [], { wait: false });
    await expect.poll(async () => (await proxy.admin("/init_dump")).body, { timeout: 5000 }).toContain("Secret");
    proxy.push(secret("key", { inline_string: "hunter2" }));
    await proxy.ready;
    expect((await proxy.send()).body).toBe("hunter2");
    expect((await proxy.admin("/config_dump")).body).not.toContain("hunter2");
    proxy.push(secret("key", { inline_string: "second" }));
    await proxy.injects("second");
    proxy.push(secret("key", { inline_string: "two\r\nlines" }));
    await proxy.injects("Failed to inject credential.");
  });

  test("follows a secret's file", async () => {
    const folder = mkdtempSync(join(tmpdir(), "nuncio-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const filename = join(folder, "key");
    writeFileSync(filename, "first\n");
    const proxy = await start([filter("inject", INJECTOR, injection("key")), router()], [secret("key", { filename })]);
    expect((await proxy.send()).body).toBe("first");
    writeFileSync(`${filename}.new`, "second\n");
    renameSync(`${filename}.new`, filename);
    await proxy.injects("second");
  });

  test("a discovered config serves once its secret is here", async () => {
    const config = (name) =>
      typed("envoy.config.core.v3.TypedExtensionConfig", filter("inject", INJECTOR, injection(name)));
    const first = secret("a", { inline_string: "first" });
    const proxy = await start([discovered("inject", [INJECTOR]), router()], [config("a"), first]);
    proxy.push(config("b"), first);
    await expect.poll(async () => (await proxy.admin("/init_dump")).body, { timeout: 5000 }).toContain("Secret");
    expect((await proxy.send()).body).toBe("first");
    proxy.push(config("b"), secret("b", { inline_string: "second" }));
    await proxy.injects("second");
  });

  test("a secret that never comes fails requests", async () => {
    const config = injection("key", { ...ADS, initial_fetch_timeout: "0.05s" });
    const proxy = await start([filter("inject", INJECTOR, config), router()], []);
    expect((await proxy.send()).status).toBe(401);
  });
});
