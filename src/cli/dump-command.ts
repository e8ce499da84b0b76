import { once } from "node:events";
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
  readonly watch?: boolean;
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
    .option("--watch", "print each xDS update as it comes, as a diff, instead of the config")
    .action((options: DumpOptions) => (options.watch ? printUpdates(options) : printDump(options)));
}

async function printUpdates({ admin, watch: _, filter: __, ...selection }: DumpOptions): Promise<void> {
  // Leaving the loop has to wait for the next update, which may never come.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") fail(error);
    process.exit();
  });
  try {
    if (Object.values(selection).some((value) => !Array.isArray(value) || value.length > 0)) {
      throw new Error("--watch shows every update, and takes no option that selects");
    }
    const { watchUpdates } = await import("../admin/history/watch-client.ts");
    for await (const text of watchUpdates(admin, () => process.stderr.write(`watching ${admin} for updates\n`))) {
      if (!process.stdout.write(text)) await once(process.stdout, "drain");
    }
  } catch (error) {
    fail(error);
  }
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
