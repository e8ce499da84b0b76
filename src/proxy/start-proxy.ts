import { startAdminServer } from "../admin/admin-server.ts";
import type { Address } from "../http/address.ts";
import { type Clock, type Random, systemClock } from "../http/clock.ts";
import { ConfigReader, type ReaderOptions } from "../runtime/config-reader.ts";
import type { ConfigView } from "../runtime/config-view.ts";
import { loadBootstrap } from "../runtime/load-bootstrap.ts";
import { Runtime } from "../runtime/runtime.ts";
import { RuntimeView } from "../runtime/runtime-view.ts";
import { type ConfigDocument, parseConfigText } from "../schema/config-file.ts";
import { createLogger, type Logger } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { ListenerManager } from "./listener-manager.ts";

export interface ProxyOptions extends ReaderOptions {
  /** Proto JSON, or documents to merge in order. */
  readonly bootstrap: object | readonly ConfigDocument[];
  readonly log?: Logger;
  readonly clock?: Clock;
  readonly random?: Random;
  readonly routeWaitMs?: number;
}

export interface RunningProxy {
  /** Resolves once the first listeners accept connections. */
  readonly ready: Promise<void>;
  readonly adminAddress: Address | undefined;
  readonly view: ConfigView;
  addressOf(listenerName: string): Address | undefined;
  close(): Promise<void>;
}

/** Resolves once the bootstrap is accepted and the admin port is open. */
export async function startProxy(options: ProxyOptions): Promise<RunningProxy> {
  const services: Services = {
    clock: options.clock ?? systemClock,
    random: options.random ?? Math.random,
    log: options.log ?? createLogger("info"),
  };
  const reader = new ConfigReader(services, options);
  const documents: readonly ConfigDocument[] = Array.isArray(options.bootstrap)
    ? options.bootstrap
    : [parseConfigText(JSON.stringify(options.bootstrap), "bootstrap")];
  const bootstrap = await loadBootstrap(documents, reader);
  const host = new ListenerManager(services);
  const runtime = new Runtime({ bootstrap, reader, services, host, routeWaitMs: options.routeWaitMs });
  const view = new RuntimeView(runtime);
  const address = bootstrap.resource.value.admin;
  const admin = address && (await startAdminServer({ address, view, services }));
  const close = async (): Promise<void> => {
    runtime.close();
    await Promise.all([host.close(), admin?.close()]);
  };
  try {
    await runtime.start();
  } catch (error) {
    await close();
    throw error;
  }
  return {
    ready: runtime.whenReady,
    adminAddress: admin?.address,
    view,
    addressOf: (name) => host.addressOf(name),
    close,
  };
}
