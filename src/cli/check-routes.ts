import { systemClock } from "../http/clock.ts";
import type { HeaderSource } from "../http/head.ts";
import { fromWireText, lowerAscii } from "../match/wire-text.ts";
import type { RouteTable } from "../resources/route-table.ts";
import { ConfigReader } from "../runtime/config-reader.ts";
import { readConfigFile } from "../schema/config-file.ts";
import { loadFilters } from "../sdk/load-filters.ts";
import { createLogger } from "../telemetry/logger.ts";
import { createServices } from "../telemetry/services.ts";
import { type HeaderCheck, type RouteFacts, type RouteTest, readRouteTests } from "./check-routes-file.ts";
import { tryRequest } from "./check-routes-trial.ts";

type Mismatch = Readonly<{ subject: string; expected: string; actual: string }>;

export interface TestResult {
  readonly name: string;
  readonly request: string;
  readonly mismatches: readonly Mismatch[];
}

/** Rejects, naming the file and line, if either file cannot be used. */
export async function checkRoutes(
  tablePath: string,
  testsPath: string,
  filterModules?: readonly string[],
): Promise<TestResult[]> {
  const reader = new ConfigReader(createServices(createLogger("error")), { filters: await loadFilters(filterModules) });
  const table = await readTable(tablePath, reader);
  const tests = await readRouteTests(testsPath, reader);
  return tests.map((test) => runTest(table, test));
}

async function readTable(path: string, { schema, parser, routeTableType }: ConfigReader): Promise<RouteTable> {
  const document = await readConfigFile(path);
  try {
    return (await parser.parse(routeTableType, schema.fromJson(routeTableType.typeName, document.value))).value;
  } catch (error) {
    throw document.explain(error);
  }
}

function runTest(table: RouteTable, { name, input, facts, requestHeaders, responseHeaders }: RouteTest): TestResult {
  const trial = tryRequest(table, input, systemClock.now());
  const wrongFacts = (Object.keys(facts) as (keyof RouteFacts)[])
    .filter((fact) => facts[fact] !== trial.facts[fact])
    .map((fact) => ({
      subject: fact,
      expected: JSON.stringify(facts[fact]),
      actual: JSON.stringify(trial.facts[fact]),
    }));
  return {
    name,
    request: `${input.method} ${input.authority}${input.path}`,
    mismatches: [
      ...wrongFacts,
      ...wrongHeaders("request", requestHeaders, trial.request),
      ...wrongHeaders("response", responseHeaders, trial.response),
    ],
  };
}

function wrongHeaders(direction: string, checks: readonly HeaderCheck[], head: HeaderSource): Mismatch[] {
  return checks
    .filter(({ matches }) => !matches(head))
    .map(({ name, description }) => {
      const value = head.get(lowerAscii(name));
      const actual = value === undefined ? "absent" : JSON.stringify(fromWireText(value));
      return { subject: `${direction} header ${name}`, expected: description, actual };
    });
}
