import { randomBytes } from "node:crypto";
import { expect, it } from "vitest";
import { retrying } from "../filters/rig.ts";
import { cluster, until } from "../support/proxy.ts";
import { startProbe, withStatus } from "./rig.ts";

/** Asks for a retry of every response but a 200, and notes what each attempt saw and was told. */
async function start(options, retry) {
  const attempts = [];
  const proxy = await startProbe(
    ({ attempt }) => {
      const note = { ...attempt, early: attempt.retry() };
      attempts.push(note);
      return {
        async onResponseHeaders({ status }) {
          await options.wait?.();
          if (status !== 200) note.granted = attempt.retry(retry);
        },
      };
    },
    { placement: "attempt", ...options },
  );
  return { ...proxy, attempts };
}

const failing = { app: withStatus(429) };

it("retries on another cluster with the whole body, and shows the previous outcome", async () => {
  const body = randomBytes(150_000).toString("hex");
  const proxy = await start({ backends: { ...failing, spare: undefined } }, { cluster: "spare" });
  expect((await proxy.send({ method: "POST", body })).body).toBe("ok");
  expect(String(proxy.seen.spare[0].body) === body).toBe(true);
  const [first, second] = proxy.attempts;
  expect(first).toMatchObject({ number: 1, cluster: "app", previous: undefined, early: false, granted: true });
  expect(second).toMatchObject({
    number: 2,
    cluster: "spare",
    previous: { status: 429, cluster: "app", host: first.host },
  });
  expect(second.host).not.toEqual(first.host);
});

it.each([
  ["no retry policy", undefined, [true, false]],
  ["num_retries: 0", retrying(0), [false]],
  ["num_retries: 2", retrying(2), [true, true, false]],
  [
    "a budget that retry_on shares",
    retrying(2, { retry_on: "retriable-status-codes", retriable_status_codes: [429] }),
    [true, true, false],
  ],
  [
    "retriable_request_headers that do not match",
    retrying(2, { retriable_request_headers: [{ name: "x-safe" }] }),
    [false],
  ],
])("keeps to a route with %s", async (_name, action, granted) => {
  const proxy = await start({ backends: failing, action });
  expect(await proxy.send()).toMatchObject({ status: 429, body: "status 429" });
  expect(proxy.attempts.map((attempt) => attempt.granted)).toEqual(granted);
});

it.each(["missing", "empty"])("refuses a retry at a cluster that is %s", async (name) => {
  const proxy = await start({ backends: failing, clusters: [cluster("empty", [])] }, { cluster: name });
  expect((await proxy.send()).status).toBe(429);
  expect(proxy.attempts).toMatchObject([{ granted: false }]);
});

it("refuses a retry of a body that is over the buffer limit", async () => {
  const proxy = await start({ backends: failing, fields: { per_connection_buffer_limit_bytes: 1024 } });
  expect((await proxy.send({ method: "POST", body: "x".repeat(5_000) })).status).toBe(429);
  expect(proxy.attempts).toMatchObject([{ granted: false }]);
});

it("shows why the previous attempt had no response", async () => {
  const app = (_seen, response) => {
    const count = proxy.seen.app.length;
    if (count === 1) response.destroy();
    else if (count > 2) response.end("ok");
  };
  const proxy = await start({ backends: { app }, action: retrying(9, { retry_on: "reset", per_try_timeout: "0.3s" }) });
  expect((await proxy.send()).body).toBe("ok");
  const failures = proxy.attempts.slice(1, 3).map(({ previous }) => previous.failure);
  expect(failures).toEqual(["connection termination", "timeout"]);
});

it("grants more retries at once than the cluster's max_retries", async () => {
  const app = (_seen, response) => response.writeHead(proxy.seen.app.length > 10 ? 200 : 401).end();
  const proxy = await start({ backends: { app }, wait: () => until(() => proxy.seen.app.length >= 10) });
  const responses = await Promise.all(Array.from({ length: 10 }, () => proxy.send()));
  expect(responses.map(({ status }) => status)).toEqual(Array(10).fill(200));
});
