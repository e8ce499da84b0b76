import { Command } from "commander";
import { messageOf } from "../telemetry/logger.ts";
import { filterOption } from "./filter-option.ts";

interface DumpOptions {
  readonly admin: string;
  readonly nameRegex?: string;
  readonly resource?: string;
  readonly mask?: string;
  readonly filter?: readonly string[];
  readonly includeEds?: boolean;
}

export function dumpCommand(): Command {
  return new Command("dump")
    .description("print a running proxy's config as JSON, with secrets redacted")
    .option("--admin <address>", "the proxy's admin port, as host:port or unix:path", "127.0.0.1:9901")
    .option("--name-regex <pattern>", "keep the resources whose whole name matches this RE2 pattern")
    .option("--resource <field>", "print the elements of one list, such as dynamic_active_clusters")
    .option("--mask <paths>", "keep only these comma-separated field paths")
    .option("--include-eds", "add each cluster's endpoints")
    .addOption(filterOption())
    .action(printDump);
}

async function printDump({ admin, nameRegex, resource, mask, includeEds, filter }: DumpOptions): Promise<void> {
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    // A reader such as `head` may leave early.
    if (error.code !== "EPIPE") fail(error);
  });
  try {
    const { fetchDump } = await import("../admin/dump-client.ts");
    const { loadFilters } = await import("../sdk/load-filters.ts");
    const types = (await loadFilters(filter)).flatMap(({ types = [] }) => types);
    const request = { name_regex: nameRegex, resource, mask, include_eds: includeEds };
    process.stdout.write(await fetchDump(admin, request, types));
  } catch (error) {
    fail(error);
  }
}

function fail(error: unknown): void {
  process.stderr.write(`nuncio dump: ${messageOf(error).replaceAll("\n", " ").trim()}\n`);
  process.exitCode = 1;
}
