import { randomBytes } from "node:crypto";
import { get } from "node:http";
import { buffer } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { PLACEMENTS, retrying } from "../filters/rig.ts";
import { route, until } from "../support/proxy.ts";
import { manualClock } from "../updates/rig.ts";
import { never, startProbe } from "./rig.ts";

const HOOKS = ["onRequestHeaders", "onRequestChunk", "onRequestBody", "onResponseHeaders", "onResponseBody"];
const boom = () => {
  throw new Error("boom");
};
const POST = { method: "POST", body: "body" };

describe.each(PLACEMENTS)("in the %s chain, a filter", (placement) => {
  async function start(action, fields) {
    let create;
    const proxy = await startProbe((context) => create(context), { placement, action, fields });
    const sendWith = (next) => {
      create = next;
      return proxy.send(POST);
    };
    return { ...proxy, sendWith };
  }

  it("fails only its own request when it throws or rejects", async () => {
    const proxy = await start();
    const faults = [
      boom,
      ...HOOKS.flatMap((hook) => [() => ({ [hook]: boom }), () => ({ [hook]: async () => boom() })]),
      // biome-ignore lint/suspicious/noThenProperty: stands for a library's own kind of promise
      () => ({ onRequestHeaders: () => ({ then: (_resolve, reject) => reject(new Error("boom")) }) }),
      () => ({ onRequestBody: () => "text" }),
      () => ({ onRequestChunk: () => "text" }),
      () => ({
        async *onRequestChunk() {
          yield boom();
        },
      }),
    ];
    for (const fault of faults) expect((await proxy.sendWith(fault)).status, String(fault)).toBe(500);
    expect(proxy.logs.filter((line) => line.startsWith('error: filter "probe" failed: '))).toHaveLength(faults.length);
    await expect(proxy.sendWith(() => ({ onResponseChunk: boom }))).rejects.toThrow();
    expect((await proxy.sendWith(() => ({ onDone: async () => boom() }))).body).toBe("ok");
    await until(() => proxy.logs.includes('error: filter "probe" failed in onDone: boom'));
  });

  it("that hangs is ended by the route's timeout", async () => {
    const proxy = await start({ timeout: "0.05s" });
    for (const hook of HOOKS) expect((await proxy.sendWith(() => ({ [hook]: never }))).status, hook).toBe(504);
    const everywhere = () => ({ onRequestHeaders: never, onResponseHeaders: never });
    expect((await proxy.sendWith(everywhere)).status).toBe(504);
    const stalls = () => ({
      async *onRequestChunk() {
        yield await never();
      },
    });
    expect((await proxy.sendWith(stalls)).status).toBe(504);
  });

  it("that hangs is ended by the idle timeout when the route has none", async () => {
    const proxy = await start({ timeout: "0s" }, { manager: { stream_idle_timeout: "0.05s" } });
    const response = await proxy.sendWith(() => ({ onRequestHeaders: never, onResponseHeaders: never }));
    expect(response.body).toBe("stream timeout");
  });
});

it("does not count a sleep against the route's timeout, and names a filter that hangs after one", async () => {
  let slept = false;
  const onRequestHeaders = (context) => async () => {
    await context.sleep(100);
    slept = true;
    await never();
  };
  const proxy = await startProbe((context) => ({ onRequestHeaders: onRequestHeaders(context) }), {
    action: { timeout: "0.02s" },
  });
  expect(await proxy.send()).toMatchObject({ status: 504, body: "filter timeout" });
  expect(slept).toBe(true);
  expect(proxy.logs).toContain(`error: filter "probe" held a request for the route's timeout of 20 ms`);
});

it("does not take a slow client for a filter that hangs", async () => {
  const clock = manualClock();
  const piece = Buffer.alloc(1 << 20);
  let made = 0;
  const proxy = await startProbe(
    () => ({
      onResponseHeaders: ({ headers }) => headers.delete("content-length"),
      async *onResponseChunk() {
        while (made++ < 32) yield piece;
      },
    }),
    { clock },
  );
  const response = await new Promise((resolve) =>
    get({ host: "127.0.0.1", port: proxy.port(), agent: false }, resolve),
  );
  clock.advance(20_000);
  expect(made).toBeLessThan(32);
  expect((await buffer(response)).length).toBe(32 << 20);
});

it("closes a generator when a slow client leaves", async () => {
  const piece = Buffer.alloc(1 << 20);
  let closed = false;
  const proxy = await startProbe(() => ({
    onResponseHeaders: ({ headers }) => headers.delete("content-length"),
    async *onResponseChunk() {
      try {
        for (;;) yield piece;
      } finally {
        closed = true;
      }
    },
  }));
  const response = await new Promise((resolve) =>
    get({ host: "127.0.0.1", port: proxy.port(), agent: false }, resolve),
  );
  response.destroy();
  await until(() => closed);
});

it("leaves the chunks that a filter keeps as they were", async () => {
  const kept = [];
  const keep = (chunk) => void kept.push(chunk);
  const proxy = await startProbe(() => ({ onRequestChunk: keep, onResponseChunk: keep }), {
    backends: { app: ({ body }, response) => response.end(body) },
  });
  const bodies = [1, 2, 3].map(() => randomBytes(200_000).toString("hex"));
  for (const body of bodies) expect((await proxy.send({ method: "POST", body })).body === body).toBe(true);
  expect(Buffer.concat(kept).toString() === bodies.map((body) => body + body).join("")).toBe(true);
});

const increment = (chunk) => {
  for (let at = 0; at < chunk.length; at++) chunk[at]++;
};

it("keeps an edit in place from the next attempt", async () => {
  const app = (_seen, response) => response.writeHead(503).end();
  const action = retrying(1, { retry_on: "5xx" });
  const proxy = await startProbe(() => ({ onRequestChunk: increment }), {
    placement: "attempt",
    backends: { app },
    action,
  });
  await proxy.send({ method: "POST", body: "a".repeat(100_000) });
  expect(proxy.seen.app.map(({ body }) => String(body) === "b".repeat(100_000))).toEqual([true, true]);
});

it("keeps an edit in place from the config's own body", async () => {
  const routes = [{ match: { prefix: "/" }, direct_response: { status: 200, body: { inline_string: "aaa" } } }];
  const proxy = await startProbe(() => ({ onResponseChunk: increment }), { routes });
  expect([(await proxy.send()).body, (await proxy.send()).body]).toEqual(["bbb", "bbb"]);
});

it("prints filter state with %FILTER_STATE%", async () => {
  const value = "%FILTER_STATE(who:PLAIN)% %FILTER_STATE(who)% %FILTER_STATE(who:PLAIN):2%";
  const routes = [route("app", {}, { request_headers_to_add: [{ header: { key: "x-who", value } }] })];
  const proxy = await startProbe(
    ({ stream }) => ({ onRequestHeaders: () => void stream.filterState.set("who", "ada") }),
    { routes },
  );
  await proxy.send();
  expect(proxy.seen.app[0].headers["x-who"]).toBe('ada "ada" ad');
});
