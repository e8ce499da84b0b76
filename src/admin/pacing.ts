import { setImmediate } from "node:timers/promises";

const ITEMS_PER_TURN = 32;

/** Lets traffic through between batches of a long dump, and stops once nobody is waiting for it. */
export async function* paced<Item>(items: Iterable<Item>, abandoned: () => boolean): AsyncGenerator<Item> {
  let count = 0;
  for (const item of items) {
    yield item;
    if (++count % ITEMS_PER_TURN === 0) await setImmediate();
    if (abandoned()) return;
  }
}
