import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { FAULT, filter, router, until } from "../support/proxy.ts";
import {
  begin,
  Frame,
  frame,
  headersFrame,
  openRaw,
  openSession,
  PAIRINGS,
  startProxyTo,
  startUpstream,
  watchedClock,
} from "./rig.ts";

const WAIT_MS = 7000;

describe.each(PAIRINGS)("from %s to %s", (downstream, version) => {
  async function start(respond, options) {
    const clock = watchedClock();
    const upstream = await startUpstream(version, respond);
    const proxy = await startProxyTo(upstream.port, version, { clock, random: () => 0.5, ...options });
    const resting = new Set(clock.timers);
    const newTimers = () => [...clock.timers].filter((timer) => !resting.has(timer));
    /** Idle pooled connections hold a timer each, so the upstream drops them first. */
    const expectNothingLeft = async () => {
      await until(() => upstream.calls.every(({ closed }) => closed));
      client.hangUp();
      if (version === "HTTP/1.1" && !upstream.calls.some(({ response }) => response.writableEnded)) {
        await until(() => upstream.open.size === 0);
      }
      for (const socket of upstream.open) socket.destroy();
      await until(() => newTimers().length === 0);
    };
    const client = begin(downstream, proxy.port());
    return { clock, upstream, client, newTimers, expectNothingLeft };
  }

  test.each(["stream", "connection"])("a body cut with its %s reaches the client as an error", async (what) => {
    const { upstream, client, expectNothingLeft } = await start(({ response }) => response.write("half"));
    client.body.end("x");
    await until(() => client.seen.body === "half");
    if (what === "stream") upstream.calls[0].response.destroy(new Error("cut"));
    else for (const socket of upstream.open) socket.destroy();
    expect(await client.outcome).toEqual({ status: 200, body: "half", whole: false });
    await expectNothingLeft();
  });

  describe.each(downstream === "HTTP/2" ? ["cancel", "hangUp"] : ["hangUp"])("a client that leaves (%s)", (leave) => {
    test("during its upload never looks complete", async () => {
      const { upstream, client, expectNothingLeft } = await start();
      client.body.write("half");
      await until(() => upstream.calls[0]?.bytes === 4);
      client[leave]();
      await expectNothingLeft();
      expect(upstream.calls[0].complete).toBe(false);
    });

    test("during its download cancels the upstream", async () => {
      const { upstream, client, expectNothingLeft } = await start(({ response }) => response.write("half"));
      client.body.end("x");
      await until(() => client.seen.body === "half");
      client[leave]();
      await expectNothingLeft();
      expect(upstream.calls).toMatchObject([{ closed: true }]);
    });

    test("during a filter's wait reaches no upstream", async () => {
      const delay = { fixed_delay: `${WAIT_MS / 1000}s`, percentage: { numerator: 100 } };
      const filters = [filter("fault", FAULT, { delay }), router()];
      const { upstream, client, newTimers, expectNothingLeft } = await start(undefined, { filters });
      const waiting = () => newTimers().some(({ ms }) => ms === WAIT_MS);
      client.body.end("x");
      await until(waiting);
      client[leave]();
      await until(() => !waiting());
      await expectNothingLeft();
      expect(upstream.accepted).toBe(0);
    });

    test("during back-off is not retried", async () => {
      const retry_policy = { retry_on: "5xx", retry_back_off: { base_interval: "40s" } };
      const refuse = ({ request, response }) => request.on("end", () => response.writeHead(503).end());
      const { upstream, client, newTimers, expectNothingLeft } = await start(refuse, { action: { retry_policy } });
      const backingOff = () => newTimers().some(({ ms }) => ms > 10_000 && ms <= 40_000);
      client.body.end("x");
      await until(backingOff);
      client[leave]();
      await until(() => !backingOff());
      await expectNothingLeft();
      expect(upstream.calls).toHaveLength(1);
    });
  });
});

test.each(["HTTP/1.1", "HTTP/2"])("a reset with NO_ERROR does not complete a request to %s", async (version) => {
  const upstream = await startUpstream(version);
  const client = await openRaw((await startProxyTo(upstream.port, version)).port());
  client.start(headersFrame(1, {}), frame(Frame.data, 0, 1, [1, 2]));
  await until(() => upstream.calls[0]?.bytes === 2);
  client.socket.write(frame(Frame.reset, 0, 1, [0, 0, 0, 0]));
  await until(() => upstream.calls[0].closed);
  expect(upstream.calls[0].complete).toBe(false);
});

test.each(["HTTP/1.1", "HTTP/2"])(
  "100 responses of 5 MB from %s to slow readers on one session all finish",
  async (version) => {
    const body = Buffer.alloc(5_000_000);
    const upstream = await startUpstream(version, ({ response }) => response.end(body));
    const proxy = await startProxyTo(upstream.port, version);
    const session = openSession(proxy.port(), { maxSessionMemory: 1000 });
    const streams = Array.from({ length: 100 }, () => session.request());
    await Promise.all(streams.map((stream) => once(stream, "response")));
    const sizes = streams.map(async (stream) => {
      let size = 0;
      for await (const chunk of stream) {
        size += chunk.length;
        await new Promise(setImmediate);
      }
      return size;
    });
    expect(await Promise.all(sizes)).toEqual(Array(100).fill(body.length));
  },
  120_000,
);

test("peers with large windows that all send at once do not wait for each other", async () => {
  const body = Buffer.alloc(60_000_000);
  const window = 1 << 24;
  const upstream = await startUpstream("HTTP/2", ({ request, response }) => {
    request.stream.session.setLocalWindowSize(window);
    response.write(body);
    request.on("end", () => response.end());
  });
  upstream.server.updateSettings({ initialWindowSize: window });
  const proxy = await startProxyTo(upstream.port, "HTTP/2");
  const session = openSession(proxy.port(), { maxSessionMemory: 1000, settings: { initialWindowSize: window } });
  await once(session, "connect");
  session.setLocalWindowSize(window);
  const stream = session.request({ ":method": "POST" }).end(body);
  expect(await stream.reduce((size, chunk) => size + chunk.length, 0)).toBe(body.length);
}, 60_000);
