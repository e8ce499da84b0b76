/** Work that yields wherever it can be put down for a while, so that a large resource need not hold up requests. */
export type Steps<Result> = Generator<void, Result, void>;

/** A message of up to this size is read in one go. */
export const STEP_BYTES = 8 * 1024;

export function withoutPause<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}
