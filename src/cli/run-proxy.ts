import { formatAddress } from "../http/address.ts";
import { systemClock } from "../http/clock.ts";
import { startProxy } from "../proxy/start-proxy.ts";
import type { MissingRouter } from "../registry/filter-registry.ts";
import { validateBootstrap } from "../runtime/validate-bootstrap.ts";
import { type ConfigDocument, parseConfigText, readConfigFile } from "../schema/config-file.ts";
import { createLogger, type LogLevel } from "../telemetry/logger.ts";

export interface ProxyFlags {
  readonly configPath?: string;
  readonly configYaml?: string;
  readonly mode: "serve" | "validate";
  readonly logLevel: LogLevel;
  readonly missingRouter: MissingRouter;
}

export async function runProxy(flags: ProxyFlags): Promise<void> {
  const documents: ConfigDocument[] = [];
  if (flags.configPath !== undefined) documents.push(await readConfigFile(flags.configPath));
  if (flags.configYaml !== undefined) documents.push(parseConfigText(flags.configYaml, "--config-yaml"));
  if (documents.length === 0) throw new Error("give a bootstrap with -c or --config-yaml; see --help");
  await (flags.mode === "validate" ? validate(documents, flags) : serve(documents, flags));
}

async function validate(documents: readonly ConfigDocument[], flags: ProxyFlags): Promise<void> {
  const services = { clock: systemClock, random: Math.random, log: createLogger("off") };
  for (const { kind, resource, path, text } of await validateBootstrap(documents, services, flags)) {
    console.log(`${kind}: ${resource}: ${path}: ${text}`);
  }
  console.log(`configuration '${flags.configPath ?? ""}' OK`);
}

async function serve(bootstrap: readonly ConfigDocument[], flags: ProxyFlags): Promise<void> {
  const log = createLogger(flags.logLevel);
  const proxy = await startProxy({ bootstrap, log, missingRouter: flags.missingRouter });
  if (proxy.adminAddress !== undefined) log.info(`admin address: ${formatAddress(proxy.adminAddress)}`);
  void proxy.ready.then(() => log.info("ready"));
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => void proxy.close());
}
