import { setImmediate as turn } from "node:timers/promises";
import { expect, it } from "vitest";
import { BufferBudget } from "../../src/http/buffer-budget.ts";
import { ChunkPool } from "../../src/http/chunk-pool.ts";
import { ResponseHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { Valve } from "../../src/http/valve.ts";
import { FilterStage, RESPONSE } from "../../src/registry/filter-stage.ts";

/** Stages for these hooks, in the response's order, with the head already sent. */
function line(...filters) {
  const valve = new Valve();
  const got = [];
  const sink = {
    onHead() {},
    onData: (chunk, end) => got.push(end ? `${chunk}.` : `${chunk}`),
    onTrailers: (trailers) => got.push(trailers.fields),
  };
  const owner = {
    services: { chunkPool: new ChunkPool(), buffers: new BufferBudget() },
    noteProgress() {},
    fail: (error) => got.push(error),
  };
  const first = filters.reduceRight((next, hooks) => new FilterStage(RESPONSE, { ...owner, hooks }, valve, next), sink);
  first.onHead(new ResponseHead(200), false);
  return { first, valve, got };
}

function repeater() {
  const hooks = {
    made: 0,
    async *onResponseChunk(chunk) {
      for (let i = 0; i < 5; i++) {
        hooks.made++;
        yield chunk;
      }
    },
  };
  return hooks;
}

it("reads no more pieces while the destination is paused", async () => {
  const hooks = repeater();
  const { first, valve, got } = line(hooks);
  valve.pause();
  first.onData(Buffer.from("a"), false);
  first.onData(Buffer.from("b"), true);
  await turn();
  expect([hooks.made, got]).toEqual([1, []]);
  expect(first.holding).toBe(false);
  valve.resume();
  await turn();
  expect(got.join("")).toBe("aaaaabbbbb.");
});

it.each(["the destination", "a later filter"])(
  "closes the pieces when it stops while %s holds them",
  async (holder) => {
    let closed = false;
    const endless = {
      async *onResponseChunk(chunk) {
        try {
          for (;;) yield chunk;
        } finally {
          closed = true;
        }
      },
    };
    const { first, valve } = line(endless, { onResponseChunk: () => new Promise(() => {}) });
    if (holder === "the destination") valve.pause();
    first.onData(Buffer.from("a"), false);
    await turn();
    expect(closed).toBe(false);
    first.stop();
    await turn();
    expect(closed).toBe(true);
  },
);

it("reads no more pieces while a later filter waits", async () => {
  const hooks = repeater();
  let release;
  const gate = new Promise((resolve) => {
    release = resolve;
  });
  const { first, got } = line(hooks, { onResponseChunk: () => gate });
  first.onData(Buffer.from("a"), true);
  await turn();
  expect(hooks.made).toBe(2);
  release();
  await turn();
  expect(got.join("")).toBe("aaaaa.");
});

it("adds trailers, with or without the message's own", async () => {
  const hooks = {
    async *onResponseChunk(chunk, end) {
      yield chunk;
      if (end) yield new HeaderMap(["added", "1"]);
    },
  };
  const [without, withOwn] = [line(hooks), line(hooks)];
  without.first.onData(Buffer.from("a"), true);
  withOwn.first.onTrailers(new HeaderMap(["own", "2"]));
  await turn();
  expect(without.got).toEqual(["a", ["added", "1"]]);
  expect(withOwn.got).toEqual([["own", "2", "added", "1"]]);
});

it("ends the body with the chunk that replaces the trailers", () => {
  const { first, got } = line({ onResponseTrailers: (trailers) => Buffer.from(trailers.get("own")) });
  first.onTrailers(new HeaderMap(["own", "2"]));
  expect(got).toEqual(["2."]);
});
