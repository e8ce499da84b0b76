import { Command } from "commander";
import { examples } from "./examples.ts";
import { filterOption } from "./filter-option.ts";

interface CheckOptions {
  readonly configPath: string;
  readonly testPath: string;
  readonly filter?: readonly string[];
  readonly details?: boolean;
}

export function checkRoutesCommand(): Command {
  return new Command("check-routes")
    .description("test a route table with the files of Envoy's route table check tool")
    .requiredOption("-c, --config-path <file>", "the RouteConfiguration, in YAML or JSON")
    .requiredOption("-t, --test-path <file>", "the tests, in YAML or JSON")
    .option("-d, --details", "list the tests that pass as well")
    .addOption(filterOption())
    .addHelpText(
      "after",
      examples(["Run the tests, and list every one", "nuncio check-routes -c routes.yaml -t tests.yaml --details"]),
    )
    .action(printResults);
}

async function printResults({ configPath, testPath, filter, details }: CheckOptions): Promise<void> {
  const { checkRoutes } = await import("./check-routes.ts");
  const results = await checkRoutes(configPath, testPath, filter);
  const lines: string[] = [];
  for (const { name, request, mismatches } of results) {
    if (mismatches.length > 0 || details) lines.push(`${mismatches.length > 0 ? "FAIL" : "ok  "} ${name}: ${request}`);
    for (const { subject, expected, actual } of mismatches) {
      lines.push(`  ${subject}`, `    - expected: ${expected}`, `    + actual:   ${actual}`);
    }
  }
  const failed = results.filter(({ mismatches }) => mismatches.length > 0).length;
  console.log([...lines, `${results.length - failed} passed, ${failed} failed`].join("\n"));
  if (failed > 0) process.exitCode = 1;
}
