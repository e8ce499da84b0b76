import { expect, test } from "vitest";
import { expectSame, Ledger } from "../../scripts/soak/ledger.ts";
import { levelling } from "../../scripts/soak/levelling.ts";

const cut = () => Promise.reject(new Error("cut"));

test("steady growth is not level, and a spike is", () => {
  expect(levelling([10, 11, 12, 13, 14, 15], 2)).toEqual({ middle: 11, last: 14, level: false });
  expect(levelling([10, 11, 10, 11, 90, 10], 2).level).toBe(true);
});

test("too few samples are not level", () => {
  expect(levelling([10], 2).level).toBe(false);
});

test("a failure away from any kill is a miss", async () => {
  const ledger = new Ledger();
  await ledger.record("http", async () => {});
  await ledger.record("http", cut);
  expect(ledger.misses()).toEqual(["http: cut (1 times)"]);
});

test("a kill excuses a failure, and never a wrong reply", async () => {
  const ledger = new Ledger();
  await ledger.excusing(async () => {
    await ledger.record("http", async () => {});
    await ledger.record("http", async () => {});
    await ledger.record("http", cut);
    await ledger.record("http", async () => expectSame("body", "theirs", "mine"));
  });
  expect(ledger.tallies.get("http")).toEqual({ right: 2, nearKill: 1, failed: 0, wrong: 1 });
  expect(ledger.misses()).toEqual(["http: wrong body (1 times)"]);
});

test("traffic that only ever fails near kills is a miss", async () => {
  const ledger = new Ledger();
  await ledger.excusing(() => ledger.record("tcp", cut));
  expect(ledger.misses()).toEqual(["tcp: no more than half were answered"]);
});
