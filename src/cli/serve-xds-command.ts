import { Command, InvalidArgumentError, Option } from "commander";
import { reportFailure } from "../telemetry/fatal-error.ts";
import { examples } from "./examples.ts";

type HostAndPort = Readonly<{ host: string; port: number }>;

const DEFAULT_ADDRESS = "127.0.0.1:18000";

export function serveXdsCommand(): Command {
  const address = new Option("--address <host:port>", "where to listen")
    .argParser(parseHostAndPort)
    .default(parseHostAndPort(DEFAULT_ADDRESS), DEFAULT_ADDRESS);
  return new Command("serve-xds")
    .description("serve a folder of YAML or JSON resources over ADS, and push each change")
    .argument("<dir>", "the folder to watch")
    .addOption(address)
    .addHelpText(
      "after",
      examples(
        ["Serve a folder on the default address", "nuncio serve-xds ./resources"],
        ["Choose the port", "nuncio serve-xds ./resources --address 127.0.0.1:18001"],
      ),
    )
    .action(async (directory: string, options: { address: HostAndPort }) => {
      const { serveFolder } = await import("../control-plane/serve-folder.ts");
      const { createLogger } = await import("../telemetry/logger.ts");
      const served = await serveFolder({ directory, ...options.address, log: createLogger("info") }).catch(
        (error: unknown) => reportFailure("nuncio serve-xds", error),
      );
      if (!served) return;
      for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => void served.close());
    });
}

function parseHostAndPort(text: string): HostAndPort {
  const [, bracketed, plain, port] = /^(?:\[([^\]]+)\]|([^:[\]]+)):(\d{1,5})$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || Number(port) > 65535) {
    throw new InvalidArgumentError(`Expected host:port, such as ${DEFAULT_ADDRESS}.`);
  }
  return { host, port: Number(port) };
}
