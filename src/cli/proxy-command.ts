import { Command, InvalidArgumentError, Option } from "commander";
import { LOG_LEVELS } from "../telemetry/logger.ts";
import { examples } from "./examples.ts";
import { filterOption } from "./filter-option.ts";
import type { ProxyFlags } from "./run-proxy.ts";

const MAX_WORKERS = 256;
const LEAST_MEMORY_MB = 96;

/** As in Envoy, 0 means 1. */
function parseConcurrency(value: string): number {
  if (!/^\d+$/.test(value) || Number(value) > MAX_WORKERS) {
    throw new InvalidArgumentError(`It must be a whole number, up to ${MAX_WORKERS}.`);
  }
  return Math.max(1, Number(value));
}

function parseMemory(value: string): number {
  if (!/^\d+$/.test(value) || Number(value) < LEAST_MEMORY_MB) {
    throw new InvalidArgumentError(`It must be a whole number of MiB, from ${LEAST_MEMORY_MB} up.`);
  }
  return Number(value);
}

function parseSeconds(value: string): number {
  if (!/^\d+(\.\d+)?$/.test(value)) throw new InvalidArgumentError("It must be a number of seconds.");
  return Number(value);
}

function parseMilliseconds(value: string): number {
  if (!/^\d+$/.test(value)) throw new InvalidArgumentError("It must be a whole number of milliseconds.");
  return Number(value);
}

/** Flags of Envoy's that launchers such as Istio's agent pass, and why each changes nothing here. */
const INERT_FLAGS = [
  ["--disable-hot-restart", "there is no hot restart"],
  ["--allow-unknown-static-fields", "an unknown field in the bootstrap is still an error"],
  ["--local-address-ip-version <version>", "the host's own address is never looked up"],
  ["--component-log-level <levels>", "there is one log level"],
  ["--skip-deprecated-logs", "deprecated fields are not logged"],
  ["--file-flush-min-size-kb <size>", "the size of an access log's buffer is fixed"],
  ["--enable-core-dump", "core dumps are left to the system's settings"],
] as const;

/** The top-level command, with Envoy's flags. */
export function proxyCommand(): Command {
  const command = new Command("nuncio")
    .description("An HTTP proxy that takes its configuration from an xDS control plane.")
    .enablePositionalOptions()
    .option("-c, --config-path <file>", "the bootstrap, in YAML or JSON")
    .option("--config-yaml <text>", "a bootstrap given inline, merged over the file's")
    .addOption(filterOption())
    .addOption(
      new Option("--mode <mode>", "validate checks the bootstrap and exits")
        .choices(["serve", "validate"])
        .default("serve"),
    )
    .addOption(
      new Option("-l, --log-level <level>", "the least severe level to log").choices(LOG_LEVELS).default("info"),
    )
    .option("--concurrency <workers>", "the number of processes that serve traffic", parseConcurrency, 1)
    .option("--max-memory-mb <MiB>", "shed load near this much memory (default: 80% of the container's)", parseMemory)
    .addOption(
      new Option("--http1-codec <codec>", "Nuncio's own HTTP/1.1 codec, or node:http and undici").choices([
        "native",
        "node",
      ]),
    )
    .addOption(
      new Option("--missing-router <action>", "what to do with a filter chain that does not end in the router")
        .choices(["reject", "fail-requests"])
        .default("reject"),
    )
    .option("--drain-time-s <seconds>", "how long connections may drain (default: 600)", parseSeconds)
    .addOption(
      new Option("--drain-strategy <strategy>", "how soon draining connections are asked to close")
        .choices(["gradual", "immediate"])
        .default("gradual"),
    )
    .option("--route-wait-s <seconds>", "how long a route update waits for its clusters (default: 5)", parseSeconds)
    .option("--file-flush-interval-msec <ms>", "how long access logs are buffered (default: 1000)", parseMilliseconds)
    .option("--state-dir <directory>", "where to save accepted config, to start from if the control plane is down")
    .option("--save-private-keys", "save secrets in the state directory too")
    .addHelpText(
      "after",
      examples(
        ["Try it, with no config of your own", "nuncio demo"],
        ["See what a bootstrap has that is refused or has no effect", "nuncio -c bootstrap.yaml --mode validate"],
        [
          "Serve from two processes, with your own filter",
          "nuncio -c bootstrap.yaml --concurrency 2 --filter ./my-filter.ts",
        ],
        ["Show an error's stack trace, in any command", "NUNCIO_STACK_TRACES=1 nuncio -c bootstrap.yaml"],
      ),
    )
    .action(async (flags: ProxyFlags): Promise<void> => (await import("./run-proxy.ts")).runProxy(flags));
  for (const [flag, reason] of INERT_FLAGS) command.option(flag, `accepted for Envoy's sake; ${reason}`);
  return command;
}
