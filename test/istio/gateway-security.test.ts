import { expect, it } from "vitest";
import { bearer, createIssuer } from "../support/tokens.ts";
import { until } from "../support/until.ts";
import { gateway, get, namedBackend, service, startGateway, to, virtualService } from "./support/gateway.ts";
import { resource } from "./support/istiod.ts";
import { API_TYPES } from "./support/proxy.ts";

const ISSUER = "https://issuer.test";
const selector = { matchLabels: { app: "gateway" } };
const DENIED = { status: 403, body: "RBAC: access denied" };

const policy = (name, action, rules) => resource("AuthorizationPolicy", name, { selector, action, rules });
const on = (path, fields) => ({ to: [{ operation: { paths: [path], ...fields } }] });
const from = (source) => ({ from: [{ source }] });
const when = (key, ...values) => ({ when: [{ key, values }] });
const status = async (...request) => (await get(...request)).status;

async function startGuarded(apiType, policies, routes = []) {
  const blue = await namedBackend("blue");
  const green = await namedBackend("green");
  const base = [
    gateway(),
    service("blue", [blue]),
    service("green", [green]),
    virtualService({ http: [...routes, to("blue")] }),
  ];
  const { istiod } = await startGateway(apiType, [...base, ...policies]);
  return { istiod, base, blue };
}

it.each(API_TYPES)("a gateway enforces AuthorizationPolicies over %s", async (apiType) => {
  const trial = policy("trial", "DENY", [on("/public/trial")]);
  trial.metadata.annotations = { "istio.io/dry-run": "true" };
  const { istiod, base, blue } = await startGuarded(apiType, [
    policy("allow", "ALLOW", [
      on("/public/*", { methods: ["GET"], ports: ["8080"] }),
      on("/books/{*}/cover"),
      on("/hosted", { hosts: ["*.shop.test"] }),
      { ...on("/team"), ...when("request.headers[x-team]", "red*") },
      { ...on("/near"), ...from({ ipBlocks: ["127.0.0.8/30"] }) },
      { ...on("/remote"), ...from({ remoteIpBlocks: ["127.0.0.9"] }) },
      { ...on("/mesh"), ...from({ namespaces: ["demo"] }) },
      { ...on("/mesh"), ...from({ principals: ["cluster.local/ns/demo/sa/client"] }) },
    ]),
    policy("deny", "DENY", [on("/public/secret")]),
    policy("audit", "AUDIT", [on("/public/audited")]),
    trial,
  ]);

  const allowed = [
    ["/public/page"],
    ["/public/audited"],
    ["/public/trial"],
    ["/books/7/cover"],
    ["/hosted", { host: "WWW.shop.test" }],
    ["/team", { "x-team": "red-2" }],
    ["/near", {}, { localAddress: "127.0.0.9" }],
    ["/remote", {}, { localAddress: "127.0.0.9" }],
  ];
  const denied = [
    ["/"],
    ["/public/page", {}, { method: "POST" }],
    ["/public/secret"],
    ["/public/secret?x=1"],
    ["/public/a/../secret"],
    ["/books/7/8/cover"],
    ["/hosted", { host: "shop.example.test" }],
    ["/team", { "x-team": "blue" }],
    ["/near"],
    ["/remote", { "x-forwarded-for": "127.0.0.9" }],
    ["/mesh"],
  ];
  for (const request of allowed) expect(await status(...request), JSON.stringify(request)).toBe(200);
  for (const request of denied) expect(await get(...request), JSON.stringify(request)).toMatchObject(DENIED);
  expect(blue.requests).toHaveLength(allowed.length);

  istiod.apply([...base, policy("nothing", "ALLOW")]);
  await until(async () => (await status("/public/page")) === 403);
  istiod.apply(base);
  await until(async () => (await status("/public/secret")) === 200);
  expect(istiod.nacks()).toEqual([]);
});

it.each(API_TYPES)("a gateway checks tokens and their claims over %s", async (apiType) => {
  const issuer = createIssuer(ISSUER, "RS256");
  const partner = createIssuer("partner");
  const jwtRules = [
    {
      issuer: ISSUER,
      jwks: issuer.jwks,
      audiences: ["shop"],
      outputClaimToHeaders: [{ header: "x-subject", claim: "sub" }],
    },
    { issuer: "partner", jwks: partner.jwks, fromHeaders: [{ name: "x-partner" }], forwardOriginalToken: true },
  ];
  const { istiod, blue } = await startGuarded(
    apiType,
    [
      resource("RequestAuthentication", "tokens", { selector, jwtRules }),
      policy("allow", "ALLOW", [
        on("/open"),
        { ...on("/members"), ...from({ requestPrincipals: ["*"] }) },
        { ...on("/ada"), ...from({ requestPrincipals: [`${ISSUER}/ada`] }) },
        { ...on("/admin"), ...when("request.auth.claims[groups]", "admins") },
        { ...on("/nested"), ...when("request.auth.claims[org][unit]", "sales") },
        { ...on("/scoped"), ...when("request.auth.claims[scope]", "write") },
        { ...on("/audience"), ...when("request.auth.audiences", "shop") },
      ]),
    ],
    [{ match: [{ headers: { "@request.auth.claims.groups": { exact: "testers" } } }], ...to("green") }],
  );
  const as = (claims, signer = issuer) => bearer(signer.token({ sub: "ada", aud: "shop", ...claims }));

  expect(await status("/open")).toBe(200);
  expect(await get("/members")).toMatchObject(DENIED);
  expect(await get("/open", as({ exp: 1000 }))).toMatchObject({ status: 401, body: "Jwt is expired" });
  expect(await status("/open", as({}, createIssuer(ISSUER, "RS256")))).toBe(401);
  expect(await get("/open", as({ aud: "other" }))).toMatchObject({
    status: 403,
    body: "Audiences in Jwt are not allowed",
  });

  expect(await status("/members", as())).toBe(200);
  expect(blue.requests.at(-1).headers["x-subject"]).toBe("ada");
  expect(blue.requests.at(-1).headers).not.toHaveProperty("authorization");
  const partnerToken = { "x-partner": partner.token({ sub: "bob" }) };
  expect(await status("/members", partnerToken)).toBe(200);
  expect(blue.requests.at(-1).headers).toMatchObject(partnerToken);
  expect(await get("/audience", partnerToken)).toMatchObject(DENIED);
  expect(await status("/audience", as())).toBe(200);

  for (const [path, fitting, other] of [
    ["/ada", { sub: "ada" }, { sub: "bob" }],
    ["/admin", { groups: ["staff", "admins"] }, { groups: ["staff"] }],
    ["/nested", { org: { unit: "sales" } }, { org: { unit: "legal" } }],
    ["/scoped", { scope: "read write" }, { scope: "read" }],
  ]) {
    expect(await status(path, as(fitting)), path).toBe(200);
    expect(await get(path, as(other)), path).toMatchObject(DENIED);
  }

  expect((await get("/members", as({ groups: ["testers"] }))).body).toBe("green");
  expect((await get("/members", as({ groups: ["staff"] }))).body).toBe("blue");
  expect(istiod.nacks()).toEqual([]);
});

it.each(API_TYPES)("a gateway asks an external authorizer under a CUSTOM policy over %s", async (apiType) => {
  const blue = await namedBackend("blue");
  const judge = await namedBackend("judge", ({ headers }, response) => {
    if (headers["x-key"] === "good") response.writeHead(200, { "x-user": "ada" }).end();
    else response.writeHead(401).end("no entry");
  });
  const envoyExtAuthzHttp = {
    service: "judge.test",
    port: 80,
    includeRequestHeadersInCheck: ["x-key"],
    headersToUpstreamOnAllow: ["x-user"],
  };
  const { istiod } = await startGateway(
    apiType,
    [
      gateway(),
      service("blue", [blue]),
      service("judge", [judge]),
      virtualService({ http: [to("blue")] }),
      resource("AuthorizationPolicy", "ask", {
        selector,
        action: "CUSTOM",
        provider: { name: "judge" },
        rules: [on("/private")],
      }),
    ],
    { extensionProviders: [{ name: "judge", envoyExtAuthzHttp }] },
  );

  expect(await status("/open")).toBe(200);
  expect(judge.requests).toEqual([]);
  expect(await get("/private", { "x-key": "bad" })).toMatchObject({ status: 401, body: "no entry" });
  expect(await status("/private", { "x-key": "good" })).toBe(200);
  expect(blue.requests.map(({ headers }) => headers["x-user"])).toEqual([undefined, "ada"]);
  expect(istiod.nacks()).toEqual([]);
});
