import type { SlowStart } from "../../resources/balancing-settings.ts";
import type { Services } from "../../telemetry/services.ts";
import type { Host } from "../host.ts";

export type Weigh = (host: Host) => number;

/** Scales down the weights of hosts that only lately became healthy. Gives `weigh` itself if there are none. */
export function withSlowStart(
  weigh: Weigh,
  hosts: readonly Host[],
  config: SlowStart | undefined,
  { clock, runtimeValues }: Services,
): Weigh {
  if (config === undefined) return weigh;
  const { windowMs, aggression, leastFactor } = config;
  const now = clock.monotonic();
  if (!hosts.some((host) => now - host.healthySince < windowMs)) return weigh;
  return (host) => {
    const age = clock.monotonic() - host.healthySince;
    if (age >= windowMs || (host.health !== "HEALTHY" && host.health !== "UNKNOWN")) return weigh(host);
    const curve = runtimeValues.real(aggression.runtimeKey) ?? aggression.value;
    return weigh(host) * Math.max(leastFactor, (Math.max(1, age) / windowMs) ** (curve > 0 ? 1 / curve : 1));
  };
}
