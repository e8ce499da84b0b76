import { formatAddress, hasAnyPort } from "../http/address.ts";
import { addressesOf, type ListenerConfig } from "../resources/listener.ts";
import type { ConfigDocument } from "../schema/config-file.ts";
import type { Note } from "../schema/field-path.ts";
import type { Services } from "../telemetry/services.ts";
import type { ResourceSource, Watch } from "../xds/watch.ts";
import { ConfigReader, type ReaderOptions } from "./config-reader.ts";
import type { ListenerHost } from "./front-door.ts";
import { loadBootstrap } from "./load-bootstrap.ts";
import { Runtime } from "./runtime.ts";

export type ResourceNote = Note & Readonly<{ resource: string }>;

const NO_WATCH: Watch = Object.freeze({ cancel: (): void => {} });

/** Starts a runtime that opens no socket. Rejects if start-up would fail, and otherwise lists what has no effect. */
export async function validateBootstrap(
  documents: readonly ConfigDocument[],
  services: Services,
  options: ReaderOptions,
): Promise<ResourceNote[]> {
  const reader = new ConfigReader(services, options);
  const bootstrap = await loadBootstrap(documents, reader);
  const source = (): ResourceSource => ({ watch: () => NO_WATCH, watchAll: () => NO_WATCH });
  const runtime = new Runtime({ bootstrap, reader, services, host: unboundHost(), source, checkOnly: true });
  try {
    await runtime.start();
  } finally {
    runtime.close();
    await reader.filterStates.close();
  }
  const noted = (resource: string, notes: readonly Note[]): ResourceNote[] =>
    notes.map((note) => ({ ...note, resource }));
  return [
    ...noted("Bootstrap", bootstrap.resource.notes),
    ...bootstrap.listeners.flatMap(({ resource }) => noted(`Listener "${resource.value.name}"`, resource.notes)),
    ...bootstrap.secrets.flatMap(({ resource }) => noted(`Secret "${resource.name}"`, resource.notes)),
    ...bootstrap.clusters.flatMap(({ resource }) => noted(`Cluster "${resource.name}"`, resource.notes)),
  ];
}

function unboundHost(): ListenerHost {
  const owners = new Map<string, string>();
  return {
    async admit(config: ListenerConfig): Promise<void> {
      for (const address of addressesOf(config)) {
        if (hasAnyPort(address)) continue;
        const spelled = formatAddress(address);
        const owner = owners.get(spelled);
        if (owner !== undefined) throw new Error(`${spelled} is the address of listener "${owner}" too`);
        owners.set(spelled, config.name);
      }
    },
    serve: async (): Promise<void> => {},
    remove: (): void => {},
  };
}
