import fc from "fast-check";
import { expect, it } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import { RequestHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { StreamInfo } from "../../src/http/stream-info.ts";
import { PrefixIndex } from "../../src/match/prefix-index.ts";
import { selectRoute } from "../../src/resolver/select-route.ts";
import { ConfigReader } from "../../src/runtime/config-reader.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { recordingLog, route, routeTable, seededRandom, typed } from "../support/proxy.ts";

const { schema, parser, routeTableType } = new ConfigReader(createServices(recordingLog()));
const parse = async (json) =>
  (await parser.parse(routeTableType, schema.fromJson(routeTableType.typeName, json))).value;
const tableOf = (matches, fields) =>
  parse(
    routeTable(
      "r",
      matches.map((match, index) => route(`c${index}`, {}, { match })),
      {},
      fields,
    ),
  );

function streamOf(path, headers = []) {
  const address = { kind: "ip", host: "127.0.0.1", port: 1 };
  const head = new RequestHead("GET", "http", "a.test", path, new HeaderMap(headers));
  return new StreamInfo(head, "HTTP/1.1", { id: 1, remote: address, local: address }, 0);
}
const clusterFor = (table, stream, random = Math.random) =>
  selectRoute(table, stream, createServices(recordingLog(), systemClock, random))?.destination.cluster;

const TEMPLATE = "envoy.extensions.path.match.uri_template.v3.UriTemplateMatchConfig";
const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 3 }).map((tail) => `/${tail}`);
const anyPath = text("a", "a", "A", "b", "/", ";", "é");
const pathMatch = fc.oneof(
  anyPath.map((prefix) => ({ prefix })),
  anyPath.map((path) => ({ path })),
  anyPath.map((path) => ({ path_separated_prefix: `${path}a` })),
  anyPath.map((path) => ({ safe_regex: { regex: `${path}b*` } })),
  text("a", "b", ";").map((path) => ({
    path_match_policy: { name: "t", typed_config: typed(TEMPLATE, { path_template: `${path}a/**` }) },
  })),
);
const anyMatch = fc
  .tuple(pathMatch, fc.boolean(), fc.constantFrom([], [], [{ name: "x-a" }]))
  .map(([match, case_sensitive, headers]) => ({ ...match, case_sensitive, headers }));

/** The rules, written out on the config itself. */
function matchesPlainly(match, fullPath, hasHeader, ignoreParameters) {
  if (match.headers.length > 0 && !hasHeader) return false;
  const path = ignoreParameters
    ? fullPath
        .split("/")
        .map((segment) => segment.split(";")[0])
        .join("/")
    : fullPath;
  const fold = (value) => (match.case_sensitive ? value : value.replaceAll("A", "a"));
  if (match.prefix) return fold(path).startsWith(fold(match.prefix));
  if (match.path) return fold(path) === fold(match.path);
  if (match.path_separated_prefix) return fold(`${path}/`).startsWith(fold(`${match.path_separated_prefix}/`));
  if (match.safe_regex) return new RegExp(`^${match.safe_regex.regex}$`).test(path);
  return (
    fullPath.startsWith(match.path_match_policy.typed_config.path_template.slice(0, -2)) && !fullPath.includes("é")
  );
}

it("selects the route that a plain scan selects", async () => {
  const request = fc.tuple(anyPath, fc.constantFrom("", "a", "a/", "b"), fc.constantFrom("", "?a/"), fc.boolean());
  const sizes = { minLength: 1, maxLength: 30, size: "max" };
  const property = fc.asyncProperty(
    fc.array(anyMatch, sizes),
    fc.array(request, sizes),
    fc.boolean(),
    async (matches, requests, ignore) => {
      const table = await tableOf(matches, { ignore_path_parameters_in_path_matching: ignore });
      for (const [start, end, query, hasHeader] of requests) {
        const first = matches.findIndex((match) => matchesPlainly(match, start + end, hasHeader, ignore));
        const stream = streamOf(Buffer.from(start + end + query).toString("latin1"), hasHeader ? ["x-a", "1"] : []);
        expect(clusterFor(table, stream)).toBe(first < 0 ? undefined : `c${first}`);
      }
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 200 });
});

it.each([true, false])("tries one entry to find the last of 10,000 (exact: %s)", (exact) => {
  const index = new PrefixIndex();
  for (let position = 0; position < 10_000; position++) index.add(`/api/${position}/`, exact, position);
  const tried = [];
  expect(index.first("/api/9999/", { accepts: (position) => tried.push(position) > 0 }, 10_000)).toBe(9999);
  expect(tried).toEqual([9999]);
});

it("draws once for a request, so fractions nest and a second selection agrees", async () => {
  const share = (numerator) => ({ prefix: "/", runtime_fraction: { default_value: { numerator } } });
  const table = await tableOf([share(30), share(20), share(50), { prefix: "/" }]);
  const random = seededRandom(1);
  const counts = { c0: 0, c1: 0, c2: 0, c3: 0 };
  for (let sent = 0; sent < 2000; sent++) {
    const stream = streamOf("/");
    const cluster = clusterFor(table, stream, random);
    expect(clusterFor(table, stream, random)).toBe(cluster);
    counts[cluster]++;
  }
  expect(counts.c1).toBe(0);
  expect([counts.c0, counts.c2, counts.c3].map((count) => Math.round(count / 200))).toEqual([3, 2, 5]);
});

it.each([
  [{ null_match: {} }, null, 0],
  [{ bool_match: false }, false, 0],
  [{ double_match: { exact: 0 } }, 0, "0"],
  [{ double_match: { range: { start: 1, end: 2 } } }, 1, 2],
  [{ string_match: { exact: "é" } }, "é", ["é"]],
  [{ present_match: true }, null, undefined],
  [{ list_match: { one_of: { string_match: { prefix: "a" } } } }, [1, "ab"], "ab"],
  [{ or_match: { value_matchers: [{ bool_match: true }, { null_match: {} }] } }, null, false],
])("matches dynamic metadata by %j", async (value, good, bad) => {
  const path = [{ key: "a" }, { key: "constructor" }];
  const table = await tableOf([{ prefix: "/", dynamic_metadata: [{ filter: "f", path, value }] }]);
  const select = (found) => {
    const stream = streamOf("/");
    stream.metadata.set("f", { a: found === undefined ? {} : { constructor: found } });
    return clusterFor(table, stream);
  };
  expect([select(good), select(bad)]).toEqual(["c0", undefined]);
});

it("names the virtual cluster and keeps the route's metadata", async () => {
  const routes = [route("c", {}, { metadata: { filter_metadata: { f: { a: 1 } } } })];
  const virtual_clusters = [{ name: "v", headers: [{ name: ":path", string_match: { exact: "/v" } }] }];
  const table = await parse(routeTable("r", routes, { virtual_clusters }));
  const [named, other] = ["/v", "/w"].map((path) => selectRoute(table, streamOf(path), createServices(recordingLog())));
  expect([named.virtualCluster, other.virtualCluster]).toEqual(["v", "other"]);
  expect(named.route.metadata.get("f")).toEqual({ a: 1 });
});
