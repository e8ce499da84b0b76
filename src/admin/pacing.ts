import { setImmediate } from "node:timers/promises";
import type { Steps } from "../schema/steps.ts";

const ITEMS_PER_TURN = 32;
const CHARACTERS_PER_TURN = 48 * 1024;
const PIECES_PER_TURN = 128;

/** Lets traffic through between batches of a long dump, and stops once nobody is waiting for it. */
export async function* paced<Item>(items: Iterable<Item>, abandoned: () => boolean): AsyncGenerator<Item> {
  let count = 0;
  for (const item of items) {
    yield item;
    if (++count % ITEMS_PER_TURN === 0) await setImmediate();
    if (abandoned()) return;
  }
}

/** The same for work that has one result. Gives nothing if it was abandoned. */
export async function runPaced<Result>(steps: Steps<Result>, abandoned: () => boolean): Promise<Result | undefined> {
  for (let count = 1; !abandoned(); count++) {
    const step = steps.next();
    if (step.done) return step.value;
    if (count % ITEMS_PER_TURN === 0) await setImmediate();
  }
  return undefined;
}

/** Ends the turn of `runPaced`, after a step that was long. */
export function* endTurn(): Steps<void> {
  for (let count = 0; count < ITEMS_PER_TURN; count++) yield;
}

/** Joins small pieces of text, since each write has a cost, and lets traffic through after each chunk. */
export async function* inChunks(pieces: Iterable<string>): AsyncGenerator<string> {
  let chunk = "";
  let count = 0;
  for (const piece of pieces) {
    chunk += piece;
    if (++count < PIECES_PER_TURN && chunk.length < CHARACTERS_PER_TURN) continue;
    yield chunk;
    chunk = "";
    count = 0;
    await setImmediate();
  }
  if (chunk !== "") yield chunk;
}
