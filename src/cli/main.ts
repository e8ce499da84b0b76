#!/usr/bin/env node
import { messageOf } from "../telemetry/logger.ts";
import { checkRoutesCommand } from "./check-routes-command.ts";
import { demoCommand } from "./demo-command.ts";
import { dumpCommand } from "./dump-command.ts";
import { proxyCommand } from "./proxy-command.ts";
import { serveXdsCommand } from "./serve-xds-command.ts";
import { typesCommand } from "./types-command.ts";

try {
  await proxyCommand()
    .addCommand(serveXdsCommand())
    .addCommand(dumpCommand())
    .addCommand(checkRoutesCommand())
    .addCommand(typesCommand())
    .addCommand(demoCommand())
    .parseAsync();
} catch (error) {
  console.error(`nuncio: ${messageOf(error)}`);
  process.exitCode = 1;
}
