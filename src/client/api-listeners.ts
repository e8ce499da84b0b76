import type { ListenerConfig } from "../resources/listener.ts";
import type { HttpService, ListenerHost, ListenerService } from "../runtime/front-door.ts";

interface Served {
  readonly config: ListenerConfig;
  readonly http: HttpService | undefined;
  readonly onUnused: (() => void) | undefined;
}

/** Hosts listeners with no sockets. A call holds the snapshot that it started with, so nothing has to drain. */
export class ApiListeners implements ListenerHost {
  private readonly served = new Map<string, Served>();

  constructor(readonly onChange: (name: string) => void) {}

  get(name: string): Served | undefined {
    return this.served.get(name);
  }

  async admit(): Promise<void> {}

  async serve(config: ListenerConfig, { chains }: ListenerService, onUnused?: () => void): Promise<void> {
    const replaced = this.served.get(config.name);
    const [chain] = chains.values();
    this.served.set(config.name, { config, http: chain?.http, onUnused });
    replaced?.onUnused?.();
    this.onChange(config.name);
  }

  remove(name: string): void {
    const removed = this.served.get(name);
    this.served.delete(name);
    removed?.onUnused?.();
    this.onChange(name);
  }
}
