import type { Services } from "../telemetry/services.ts";
import { Backoff } from "./backoff.ts";

const MAX_REASONS = 20;
const MAX_REASON_LENGTH = 2000;

/** The text of a NACK, short enough for a server's limit on requests. */
export function describeRejection(reasons: readonly string[]): string {
  const shown = reasons
    .slice(0, MAX_REASONS)
    .map((reason) => (reason.length > MAX_REASON_LENGTH ? `${reason.slice(0, MAX_REASON_LENGTH)}...` : reason));
  if (reasons.length > shown.length) shown.push(`and ${reasons.length - shown.length} more`);
  return shown.join("; ");
}

/** Logs the rejections of one type, and slows down a server that answers each NACK with the same config. */
export class Rejections {
  /** How many responses in a row have been rejected. */
  streak = 0;
  private readonly backoff: Backoff;
  private last: string | undefined;
  private repeats = 0;

  constructor(
    private readonly kind: string,
    private readonly services: Services,
  ) {
    // Such a server may send the correction only in answer to a NACK, so the delay stays short.
    this.backoff = new Backoff(50, 500, services.random);
  }

  /** Records the outcome of a response, and returns how many milliseconds its answer should wait. */
  record(version: string, rejection: string | undefined): number {
    this.streak = rejection === undefined ? 0 : this.streak + 1;
    if (rejection !== undefined && rejection === this.last) {
      this.repeats++;
      return this.backoff.nextMs();
    }
    const { log } = this.services;
    if (this.repeats > 0) log.warn(`the last rejected ${this.kind} update was repeated ${this.repeats} times`);
    if (rejection !== undefined) log.warn(`rejected ${this.kind} version ${JSON.stringify(version)}: ${rejection}`);
    this.last = rejection;
    this.repeats = 0;
    this.backoff.reset();
    return 0;
  }
}
