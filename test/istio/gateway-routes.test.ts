import { expect, it } from "vitest";
import { until } from "../support/until.ts";
import {
  destination,
  gateway,
  get,
  namedBackend,
  repeat,
  server,
  service,
  startGateway,
  to,
  under,
  virtualService,
} from "./support/gateway.ts";
import { API_TYPES } from "./support/proxy.ts";

const split = (blue, green) => ({
  ...under("/split"),
  route: [
    { destination: destination("blue"), weight: blue, headers: { response: { set: { "x-side": "blue" } } } },
    { destination: destination("green"), weight: green, headers: { response: { set: { "x-side": "green" } } } },
  ],
});

const ROUTES = [
  {
    match: [
      { uri: { exact: "/exact" } },
      { uri: { regex: "/items/[0-9]+" } },
      { uri: { prefix: "/any-case" }, ignoreUriCase: true },
      { headers: { "x-user": { prefix: "beta-" }, "x-flag": {} } },
      { queryParams: { colour: { regex: "gr[e]+n" } } },
      { method: { exact: "DELETE" } },
      { authority: { prefix: "green." } },
      { uri: { prefix: "/without" }, withoutHeaders: { "x-opt": { exact: "out" } } },
    ],
    ...to("green"),
  },
  { ...under("/retry"), ...to("flaky"), retries: { attempts: 2, retryOn: "503", backoff: "1ms" } },
  {
    ...under("/per-try"),
    ...to("flaky"),
    retries: { attempts: 1, perTryTimeout: "1s", retryOn: "5xx", retryRemoteLocalities: true },
  },
  { ...under("/no-retry"), ...to("flaky"), retries: { attempts: 0 } },
  { ...under("/timeout"), ...to("flaky"), timeout: "0.1s" },
  { ...under("/abort"), ...to("blue"), fault: { abort: { httpStatus: 418, percentage: { value: 100 } } } },
  { ...under("/delay"), ...to("blue"), fault: { delay: { fixedDelay: "0.01s", percentage: { value: 100 } } } },
  { ...under("/mirror"), ...to("blue"), mirror: destination("green"), mirrorPercentage: { value: 100 } },
  {
    ...under("/cors"),
    ...to("blue"),
    corsPolicy: {
      allowOrigins: [{ exact: "https://app.test" }],
      allowMethods: ["GET", "PUT"],
      allowHeaders: ["x-token"],
      exposeHeaders: ["x-total"],
      allowCredentials: true,
      maxAge: "60s",
      unmatchedPreflights: "IGNORE",
    },
  },
  { ...under("/old/"), ...to("blue"), rewrite: { uri: "/new/", authority: "inner.test" } },
  {
    ...under("/users/"),
    ...to("blue"),
    rewrite: { uriRegexRewrite: { match: "^/users/([0-9]+)$", rewrite: "/u/\\1/profile" } },
  },
  { ...under("/moved"), redirect: { uri: "/there", authority: "other.test" } },
  { ...under("/secure"), redirect: { scheme: "https", port: 8443, redirectCode: 308 } },
  { ...under("/direct"), directResponse: { status: 202, body: { string: "from the gateway" } } },
  {
    ...under("/headers"),
    ...to("blue"),
    headers: {
      request: { set: { "x-set": "new" }, add: { "x-add": "second" }, remove: ["x-remove"] },
      response: { set: { "x-served-by": "gateway" }, remove: ["x-envoy-upstream-service-time"] },
    },
  },
  to("blue"),
];

/** Fails the first `x-failures` attempts of a request, and never answers the first `x-stalls`. */
function flakyResponse({ headers }, response) {
  const attempt = Number(headers["x-envoy-attempt-count"]);
  if (attempt <= Number(headers["x-stalls"])) return;
  response.writeHead(attempt <= Number(headers["x-failures"]) ? 503 : 200).end(`attempt ${attempt}`);
}

async function checkMatches() {
  const cases = [
    ["green", "/exact"],
    ["blue", "/exact/more"],
    ["green", "/items/12"],
    ["blue", "/items/12a"],
    ["green", "/ANY-Case/x"],
    ["green", "/", { "x-user": "beta-7", "x-flag": "1" }],
    ["blue", "/", { "x-user": "beta-7" }],
    ["green", "/?colour=green"],
    ["blue", "/?colour=grey"],
    ["green", "/", {}, { method: "DELETE" }],
    ["green", "/", { host: "green.example.test" }],
    ["green", "/without"],
    ["green", "/without", { "x-opt": "in" }],
    ["blue", "/without", { "x-opt": "out" }],
  ];
  for (const [name, ...request] of cases) expect((await get(...request)).body, JSON.stringify(request)).toBe(name);
}

async function checkRetriesAndTimeouts() {
  expect(await get("/retry", { "x-failures": 2 })).toMatchObject({ status: 200, body: "attempt 3" });
  expect(await get("/retry", { "x-failures": 3 })).toMatchObject({ status: 503, body: "attempt 3" });
  expect(await get("/no-retry", { "x-failures": 1 })).toMatchObject({ status: 503, body: "attempt 1" });
  expect(await get("/per-try", { "x-stalls": 1 })).toMatchObject({ status: 200, body: "attempt 2" });
  expect(await get("/timeout", { "x-stalls": 9 })).toMatchObject({ status: 504, body: "upstream request timeout" });
}

async function checkFaults(proxy) {
  expect(await get("/abort")).toMatchObject({ status: 418, body: "fault filter abort" });
  expect(await get("/delay")).toMatchObject({ status: 200, body: "blue" });
  expect((await proxy.admin("/stats?filter=delays_injected")).body).toMatch(/fault\.delays_injected: 1$/m);
}

async function checkMirror(green) {
  expect((await get("/mirror", { host: "shop.test" }, { body: "an order" })).body).toBe("blue");
  const copy = await until(() => green.requests.find(({ path }) => path === "/mirror"));
  expect([copy.headers.host, copy.body.toString()]).toEqual(["shop.test", "an order"]);
}

async function checkCors(blue) {
  const preflight = (origin) => get("/cors", { origin, "access-control-request-method": "PUT" }, { method: "OPTIONS" });
  expect((await preflight("https://app.test")).headers).toMatchObject({
    "access-control-allow-origin": "https://app.test",
    "access-control-allow-methods": "GET,PUT",
    "access-control-allow-headers": "x-token",
    "access-control-allow-credentials": "true",
    "access-control-max-age": "60",
  });
  expect((await preflight("https://other.test")).headers).not.toHaveProperty("access-control-allow-origin");
  expect(blue.requests.filter(({ method }) => method === "OPTIONS")).toEqual([]);
  expect(await get("/cors", { origin: "https://app.test" })).toMatchObject({
    body: "blue",
    headers: { "access-control-allow-origin": "https://app.test", "access-control-expose-headers": "x-total" },
  });
}

async function checkRewrites(blue) {
  await get("/old/page?q=1");
  expect(blue.requests.at(-1)).toMatchObject({ path: "/new/page?q=1", headers: { host: "inner.test" } });
  await get("/users/42");
  expect(blue.requests.at(-1).path).toBe("/u/42/profile");
}

async function checkReplies() {
  const host = "shop.test";
  expect(await get("/moved")).toMatchObject({ status: 301, headers: { location: "http://other.test/there" } });
  expect(await get("/secure", { host })).toMatchObject({
    status: 308,
    headers: { location: "https://shop.test:8443/secure" },
  });
  expect(await get("/a", { host }, { port: 8081 })).toMatchObject({
    status: 301,
    headers: { location: "https://shop.test/a" },
  });
  expect(await get("/direct")).toMatchObject({ status: 202, body: "from the gateway" });
}

async function checkHeaders(blue) {
  const { headers } = await get("/headers", { "x-set": "old", "x-add": "first", "x-remove": "gone" });
  expect(blue.requests.at(-1).headers).toMatchObject({ "x-set": "new", "x-add": "first, second" });
  expect(blue.requests.at(-1).headers).not.toHaveProperty("x-remove");
  expect(headers).toMatchObject({ "x-served-by": "gateway", server: "istio-envoy" });
  expect(headers).not.toHaveProperty("x-envoy-upstream-service-time");
  expect((await get("/")).headers).toHaveProperty("x-envoy-upstream-service-time");
}

/** The bounds are over five standard deviations from the mean. */
async function checkWeights(blueShare) {
  const answers = await repeat(200, () => get("/split"));
  for (const { status, body, headers } of answers) expect([status, headers["x-side"]]).toEqual([200, body]);
  const blues = answers.filter(({ body }) => body === "blue").length;
  expect(Math.abs(blues - 200 * blueShare)).toBeLessThan(32);
}

it.each(API_TYPES)("a gateway follows a VirtualService over %s", async (apiType) => {
  const blue = await namedBackend("blue");
  const green = await namedBackend("green");
  const flaky = await namedBackend("flaky", flakyResponse);
  const config = (...routes) => [
    gateway([server(8080, "HTTP"), server(8081, "HTTP", { tls: { httpsRedirect: true } })]),
    ...[blue, green, flaky].map((backend) => service(backend.name, [backend])),
    virtualService({ http: routes }),
  ];
  const { istiod, proxy } = await startGateway(apiType, config(split(80, 20), ...ROUTES));

  await checkMatches();
  await checkRetriesAndTimeouts();
  await checkFaults(proxy);
  await checkMirror(green);
  await checkCors(blue);
  await checkRewrites(blue);
  await checkReplies();
  await checkHeaders(blue);
  await checkWeights(0.8);

  istiod.apply(config(split(20, 80), to("green")));
  await until(async () => (await get("/")).body === "green");
  await checkWeights(0.2);
  expect(istiod.nacks()).toEqual([]);
});
