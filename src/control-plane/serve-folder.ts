import { formatAddress } from "../http/address.ts";
import { systemClock } from "../http/clock.ts";
import { Schema } from "../schema/schema.ts";
import { type Logger, messageOf } from "../telemetry/logger.ts";
import { ChangeWatcher } from "../xds/change-watcher.ts";
import { kindOf } from "../xds/resource-parser.ts";
import { AdsServer } from "./ads-server.ts";
import { listResourceFiles, ResourceFolder } from "./resource-folder.ts";

interface ServeFolderOptions {
  readonly directory: string;
  readonly host?: string;
  readonly port?: number;
  readonly log: Logger;
}

export interface ServedFolder {
  readonly server: AdsServer;
  readonly port: number;
  close(): Promise<void>;
}

/** Serves the resources in a folder over ADS and follows their changes. Rejects if the folder is bad at the start. */
export async function serveFolder(options: ServeFolderOptions): Promise<ServedFolder> {
  const { directory, host = "127.0.0.1", log } = options;
  const schema = new Schema();
  const folder = new ResourceFolder(schema);
  const listing = await listResourceFiles(directory);
  // Read before listening: a client that found no resources here would delete its own.
  const initial = await folder.read(listing);
  const server = await AdsServer.start({ host, port: options.port, schema });
  server.setEncoded(initial);
  const { port } = server;
  log.info(`serving ${initial.length} resources from ${directory} on ${formatAddress({ kind: "ip", host, port })}`);

  server.on("answer", ({ nodeId, typeName, version, error }) => {
    const subject = `${kindOf(typeName)} version ${version} from node ${JSON.stringify(nodeId)}`;
    if (error === undefined) log.info(`ACK ${subject}`);
    else log.warn(`NACK ${subject}: ${error}`);
  });
  const watcher = new ChangeWatcher(listing, systemClock, {
    directories: [directory],
    look: () => listResourceFiles(directory),
    onChange: async (changed) => {
      const resources = await folder.read(changed);
      server.setEncoded(resources);
      log.info(`loaded ${resources.length} resources from ${directory}`);
    },
    onError: (error) => log.error(`${messageOf(error)} (still serving the last good resources)`),
  });
  return {
    server,
    port,
    close: async (): Promise<void> => {
      watcher.close();
      await server.close();
    },
  };
}
