import { Rig, type Settings } from "./rig.ts";
import type { Contender, Round, Sample } from "./row.ts";

/** One sample a round, by contender. */
export type Samples = Record<string, Sample[]>;

async function blaming<T>(name: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (cause) {
    throw new Error(`${name}: ${cause instanceof Error ? cause.message : cause}`, { cause });
  }
}

/** Contenders take turns, and each round begins with the next one, so drift in the machine favours none. */
export async function measure(contenders: Contender[], rounds: number, settings: Settings): Promise<Samples> {
  const rig = new Rig(settings);
  const abandon = (): void => rig.abandon();
  process.once("exit", abandon);
  try {
    const turns: { name: string; round: Round; samples: Sample[] }[] = [];
    for (const { name, prepare } of contenders)
      turns.push({ name, round: await blaming(name, prepare(rig)), samples: [] });
    for (let index = 0; index < rounds; index++) {
      const first = index % turns.length;
      for (const { name, round, samples } of [...turns.slice(first), ...turns.slice(0, first)]) {
        samples.push(await blaming(name, round()));
      }
    }
    return Object.fromEntries(turns.map(({ name, samples }) => [name, samples]));
  } finally {
    await rig.close();
    process.off("exit", abandon);
  }
}
