import { type Clock, type Random, systemClock } from "../http/clock.ts";
import type { Logger } from "./logger.ts";
import { RuntimeValues } from "./runtime-values.ts";

/** What a runtime is given in place of globals. */
export interface Services {
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly runtimeValues: RuntimeValues;
}

export function createServices(log: Logger, clock: Clock = systemClock, random: Random = Math.random): Services {
  return { clock, random, log, runtimeValues: new RuntimeValues() };
}
