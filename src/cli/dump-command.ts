import { once } from "node:events";
import { Command } from "commander";
import { reportFailure } from "../telemetry/fatal-error.ts";
import { messageOf } from "../telemetry/logger.ts";
import { examples } from "./examples.ts";
import { filterOption } from "./filter-option.ts";

interface DumpOptions {
  readonly admin: string;
  readonly nameRegex?: string;
  readonly resource?: string;
  readonly mask?: string;
  readonly filter?: readonly string[];
  readonly includeEds?: boolean;
  readonly metadata?: readonly string[];
  readonly state?: string;
  readonly predicate?: readonly string[];
  readonly virtualHost?: string;
  readonly watch?: boolean;
}

const repeated = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export function dumpCommand(): Command {
  return new Command("dump")
    .description("print a running proxy's config as JSON, with secrets redacted")
    .option("--admin <address>", "the proxy's admin port, as host:port or unix:path", "127.0.0.1:9901")
    .option("--name-regex <pattern>", "keep the resources whose whole name matches this RE2 pattern")
    .option("--resource <field>", "print the elements of one list, such as dynamic_active_clusters")
    .option("--mask <paths>", "keep only these comma-separated field paths")
    .option("--include-eds", "add each cluster's endpoints")
    .option("--metadata <namespace:key=value>", "keep the resources that have this metadata; may be repeated", repeated)
    .option("--state <states>", "keep the resources that are active, warming or rejected; comma-separated")
    .option("--predicate <name[:argument]>", "keep what this dump filter of the proxy keeps; may be repeated", repeated)
    .option("--virtual-host <name>", "keep one virtual host and what it depends on")
    .addOption(filterOption())
    .option("--watch", "print each xDS update as it comes, as a diff, instead of the config")
    .addHelpText(
      "after",
      examples(
        ["Print all of the config", "nuncio dump"],
        ["Print some of the clusters", "nuncio dump --resource dynamic_active_clusters --name-regex 'back.*'"],
        ["Follow the updates as they come", "nuncio dump --watch"],
      ),
    )
    .action((options: DumpOptions) => (options.watch ? printUpdates(options) : printDump(options)));
}

async function printUpdates({ admin, watch: _, filter: __, ...selection }: DumpOptions): Promise<void> {
  try {
    if (Object.values(selection).some((value) => !Array.isArray(value) || value.length > 0)) {
      throw new Error("--watch shows every update, and takes no option that selects");
    }
    const { watchUpdates } = await import("../admin/history/watch-client.ts");
    await print(watchUpdates(admin, () => process.stderr.write(`watching ${admin} for updates\n`)));
  } catch (error) {
    fail(error);
  }
}

async function printDump(options: DumpOptions): Promise<void> {
  const { admin, nameRegex, resource, mask, includeEds, filter, metadata, state, predicate, virtualHost } = options;
  try {
    const { streamDump } = await import("../admin/dump-client.ts");
    const { loadFilters } = await import("../sdk/load-filters.ts");
    const types = (await loadFilters(filter)).flatMap((plugIn) => ("keep" in plugIn ? [] : (plugIn.types ?? [])));
    const request = {
      name_regex: nameRegex,
      resource,
      mask,
      include_eds: includeEds,
      metadata,
      state,
      predicate,
      virtual_host: virtualHost,
    };
    await print(streamDump(admin, request, types));
  } catch (error) {
    fail(error);
  }
}

async function print(texts: AsyncIterable<string>): Promise<void> {
  // A reader such as `head` may leave early. Leaving the loop would wait for the next text, which may never come.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") fail(error);
    process.exit();
  });
  for await (const text of texts) if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

function fail(error: unknown): void {
  reportFailure("nuncio dump", error, messageOf(error).replaceAll("\n", " ").trim());
}
