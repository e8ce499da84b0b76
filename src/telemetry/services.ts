import type { Clock, Random } from "../http/clock.ts";
import type { Logger } from "./logger.ts";

/** What a runtime is given in place of globals. */
export interface Services {
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
}
