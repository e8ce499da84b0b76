import { expect, test } from "vitest";
import { ConfigReader } from "../../src/runtime/config-reader.ts";
import { withoutPause } from "../../src/schema/steps.ts";
import { createLogger } from "../../src/telemetry/logger.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { route } from "../support/config.ts";

const TABLE = "envoy.config.route.v3.RouteConfiguration";
const ROUTES = 1000;
const { schema, parser, routeTableType } = new ConfigReader(createServices(createLogger("off")));

function largeTable(last = route("last")) {
  const routes = Array.from({ length: ROUTES - 1 }, (_, i) => route(`cluster-${i}`));
  const virtual_hosts = [
    { name: "small", domains: ["small.test"], routes: [route("small")] },
    { name: "large", domains: ["*"], routes: [...routes, last] },
  ];
  return schema.encode(TABLE, schema.fromJson(TABLE, { name: "web", virtual_hosts }));
}

const parsing = (bytes) => parser.parseInSteps(routeTableType, schema.decode(TABLE, bytes), { bytes });

test("a large message decodes with pauses, to what it would without", () => {
  const unknownField = [0xf8, 0x7f, 1];
  const bytes = Buffer.concat([largeTable(), Buffer.from(unknownField)]);
  expect([...schema.decodeInSteps(TABLE, bytes)].length).toBeGreaterThanOrEqual(ROUTES);
  expect(schema.encode(TABLE, withoutPause(schema.decodeInSteps(TABLE, bytes)))).toEqual(new Uint8Array(bytes));
});

test("a large message that is cut short is malformed", () => {
  expect(() => withoutPause(schema.decodeInSteps(TABLE, largeTable().subarray(0, -3)))).toThrow(
    /not a valid.*cut short/,
  );
});

test("a large route table is checked and parsed with pauses", () => {
  expect([...parsing(largeTable())].length).toBeGreaterThanOrEqual(3 * ROUTES);
  expect(withoutPause(parsing(largeTable())).value.clusters.size).toBe(ROUTES + 1);
});

test.each([
  [{ route: { cluster: "a" } }, "virtual_hosts[1].routes[999].match: is required"],
  [route("a", { timeout: "-1s" }), "virtual_hosts[1].routes[999].route.timeout: must not be negative"],
  [
    { match: { prefix: "/" }, route: { weighted_clusters: { clusters: [{ name: "a", weight: 0 }] } } },
    "routes[999].route.weighted_clusters: the weights",
  ],
])("a fault at the end of a large route table is found and placed (%#)", (last, problem) => {
  expect(() => withoutPause(parsing(largeTable(last)))).toThrow(problem);
});
