import { Command, InvalidArgumentError, Option } from "commander";
import { LOG_LEVELS } from "../telemetry/logger.ts";
import type { ProxyFlags } from "./run-proxy.ts";

function parseConcurrency(value: string): number {
  if (value !== "1") throw new InvalidArgumentError("Only 1 is supported.");
  return 1;
}

/** The top-level command, with Envoy's flags. */
export function proxyCommand(): Command {
  return new Command("nuncio")
    .description("An HTTP proxy that takes its configuration from an xDS control plane.")
    .enablePositionalOptions()
    .option("-c, --config-path <file>", "the bootstrap, in YAML or JSON")
    .option("--config-yaml <text>", "a bootstrap given inline, merged over the file's")
    .addOption(
      new Option("--mode <mode>", "validate checks the bootstrap and exits")
        .choices(["serve", "validate"])
        .default("serve"),
    )
    .addOption(
      new Option("-l, --log-level <level>", "the least severe level to log").choices(LOG_LEVELS).default("info"),
    )
    .option("--concurrency <workers>", "the number of workers", parseConcurrency, 1)
    .option("--disable-hot-restart", "accepted for Envoy's sake; there is no hot restart")
    .addOption(
      new Option("--missing-router <action>", "what to do with a filter chain that does not end in the router")
        .choices(["reject", "fail-requests"])
        .default("reject"),
    )
    .action(async (flags: ProxyFlags): Promise<void> => (await import("./run-proxy.ts")).runProxy(flags));
}
