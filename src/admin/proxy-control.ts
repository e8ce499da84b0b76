import type { Address } from "../http/address.ts";
import { AdminError } from "./admin-error.ts";

export type DrainOrder = Readonly<{ inboundOnly: boolean; graceful: boolean; keepListening: boolean }>;

/** What the admin port can ask of a proxy. Each promise resolves once the workers have followed. */
export interface ProxyControl {
  readonly settings: Readonly<{ concurrency: number; drainTimeMs: number; drainStrategy: "gradual" | "immediate" }>;
  addressOf(listenerName: string): Address | undefined;
  additionalAddressesOf(listenerName: string): readonly Address[];
  failHealthChecks(fail: boolean): Promise<void>;
  drainListeners(order: DrainOrder): Promise<void>;
  /** Gives the workers this process's log level. */
  shareLogLevel(): Promise<void>;
  quit(): void;
}

export function requireProxy(control: ProxyControl | undefined): ProxyControl {
  if (control !== undefined) return control;
  throw new AdminError("invalid", "only a proxy can do this, and this port belongs to an in-process client\n");
}
