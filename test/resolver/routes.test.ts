import { expect, it } from "vitest";
import {
  cluster,
  listener,
  route,
  routeTable,
  seededRandom,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";

const answer = (text, match = { prefix: "/" }) => ({
  match,
  direct_response: { status: 200, body: { inline_string: text } },
});
const start = (routes, clusters, options) => startTestProxy(staticBootstrap([listener({ routes })], clusters), options);

it("takes the first route that matches by path, regex, header or prefix", async () => {
  const proxy = await start(
    routeTable("r", [
      answer("path", { path: "/a" }),
      answer("regex", { safe_regex: { regex: "/a/[0-9]+" } }),
      answer("header", { prefix: "/a", headers: [{ name: "x-v", string_match: { exact: "2" } }] }),
      answer("prefix", { prefix: "/a" }),
    ]),
  );
  const body = async (path, headers) => (await proxy.send({ path, headers })).body;
  expect(await body("/a?q=1")).toBe("path");
  expect(await body("/a/12?q=1")).toBe("regex");
  expect(await body("/a/12x", { "x-v": "2" })).toBe("header");
  expect(await body("/a/12x")).toBe("prefix");
  expect((await proxy.send({ path: "/b" })).status).toBe(404);
});

it("picks the virtual host by exact name, longest suffix, longest prefix, then the default", async () => {
  const domains = ["*", "api.*", "api.eu.*", "*.test", "*.eu.test", "api.eu.test"];
  const proxy = await start({
    virtual_hosts: domains.map((name) => ({ name, domains: [name], routes: [answer(name)] })),
  });
  const hosts = ["API.eu.test", "www.eu.test", "api.us.test", "api.eu.other", "api.other", ".test"];
  const picked = await Promise.all(hosts.map(async (host) => (await proxy.send({ headers: { host } })).body));
  expect(picked).toEqual(["api.eu.test", "*.eu.test", "*.test", "api.eu.*", "api.*", "*"]);
});

it("splits requests between weighted clusters", async () => {
  const weights = { most: 3, some: 1, none: 0 };
  const names = Object.keys(weights);
  const backends = await Promise.all(names.map(() => startBackend()));
  const clusters = names.map((name) => ({ name, weight: weights[name] }));
  const proxy = await start(
    routeTable("r", [route(undefined, { weighted_clusters: { clusters } })]),
    names.map((name, index) => cluster(name, [backends[index].port])),
    { random: seededRandom(1) },
  );
  for (let sent = 0; sent < 200; sent++) await proxy.send();
  const [most, some, none] = backends.map(({ requests }) => requests.length);
  expect([most + some, none]).toEqual([200, 0]);
  expect(Math.abs(most - 150)).toBeLessThan(20);
});

it("rejects an inline route to an unknown cluster, unless validate_clusters is off", async () => {
  await expect(start(routeTable("r", [route("gone")]))).rejects.toThrow(
    /route_config: a route names the unknown cluster "gone"/,
  );
  const proxy = await start(routeTable("r", [route("gone")], {}, { validate_clusters: false }));
  expect((await proxy.send()).status).toBe(503);
});
