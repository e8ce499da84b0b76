#!/usr/bin/env node
import { exitOnUncaught, ignoreLostLog, reportFailure } from "../telemetry/fatal-error.ts";
import { checkRoutesCommand } from "./check-routes-command.ts";
import { demoCommand } from "./demo-command.ts";
import { dumpCommand } from "./dump-command.ts";
import { explainCommand } from "./explain-command.ts";
import { proxyCommand } from "./proxy-command.ts";
import { serveXdsCommand } from "./serve-xds-command.ts";
import { typesCommand } from "./types-command.ts";

/** Node would otherwise exit with status 0 when a command waits for something that can never come. */
function reportStall(): void {
  console.error("nuncio: the command waits for a promise that nothing can settle");
  process.exitCode = 1;
}

process.on("uncaughtException", exitOnUncaught);
ignoreLostLog();
process.once("beforeExit", reportStall);
proxyCommand()
  .addCommand(serveXdsCommand())
  .addCommand(dumpCommand())
  .addCommand(explainCommand())
  .addCommand(checkRoutesCommand())
  .addCommand(typesCommand())
  .addCommand(demoCommand())
  .parseAsync()
  .catch((error: unknown) => reportFailure("nuncio", error))
  .finally(() => process.off("beforeExit", reportStall));
