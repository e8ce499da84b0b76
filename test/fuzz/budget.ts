/** How hard the fuzzers try: briefly and the same every time, unless `npm run fuzz` asks for more. */

function setting(name: string, fallback: number): number {
  const text = process.env[name];
  if (!text) return fallback;
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new Error(`${name} must be a whole number from 1 to 999999999`);
  return Number(text);
}

const seed = setting("NUNCIO_FUZZ_SEED", 1);
const scale = setting("NUNCIO_FUZZ_SCALE", 1);

/** Options for `fc.assert` or `fc.sample`, given the number of runs that `npm test` can afford. */
export function budget(quickRuns: number): { seed: number; numRuns: number } {
  return { seed, numRuns: quickRuns * scale };
}

/** Generous, since its job is to report a hang. */
export const TIME_LIMIT = { timeout: 120_000 * scale };
