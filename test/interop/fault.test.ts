import { expect, test } from "vitest";
import { ALWAYS, FAULT, filter, router } from "./support/filters.ts";
import { startMesh } from "./support/mesh.ts";
import { typed } from "./support/resources.ts";

const withFault = (fields: object) => ({ filters: [filter("chaos", typed(FAULT, fields)), router()] });

// Only lower bounds on time are checked, well under the configured ones: a slow machine cannot break those.
async function timed<T>(action: () => Promise<T>) {
  const start = performance.now();
  const result = await action();
  return { ...result, ms: performance.now() - start };
}

test("delays, then aborts without reaching the backend", async () => {
  const { blue, get, serve } = await startMesh();
  await serve(
    withFault({ delay: { fixed_delay: "0.5s", percentage: ALWAYS }, abort: { http_status: 429, percentage: ALWAYS } }),
  );
  const answer = await timed(get);
  expect(answer).toMatchObject({ status: 429, body: "fault filter abort" });
  expect(answer.ms).toBeGreaterThan(400);
  expect(blue.received).toEqual([]);
});

test("limits the rate of a response and delivers all of it", async () => {
  const { blue, get, serve } = await startMesh();
  await serve(withFault({ response_rate_limit: { fixed_limit: { limit_kbps: 10 }, percentage: ALWAYS } }));
  const tenKiB = "x".repeat(10 * 1024);
  blue.respond = (_, response) => response.end(tenKiB);

  const answer = await timed(get);
  expect(answer.body).toBe(tenKiB);
  expect(answer.ms).toBeGreaterThan(500);
});

test("obeys the x-envoy-fault-* headers", async () => {
  const { blue, get, serve } = await startMesh();
  await serve(
    withFault({
      delay: { header_delay: {}, percentage: ALWAYS },
      abort: { header_abort: {}, percentage: ALWAYS },
      response_rate_limit: { header_limit: {}, percentage: ALWAYS },
    }),
  );
  blue.respond = (_, response) => response.end("x".repeat(10 * 1024));
  const ask = (headers: Record<string, string>) => timed(() => get("/", { headers }));

  expect((await ask({})).status).toBe(200);
  expect((await ask({ "x-envoy-fault-abort-request": "418" })).status).toBe(418);
  const never = { "x-envoy-fault-abort-request": "418", "x-envoy-fault-abort-request-percentage": "0" };
  expect((await ask(never)).status).toBe(200);
  const grpc = await ask({ "x-envoy-fault-abort-grpc-request": "7", "content-type": "application/grpc" });
  expect(grpc).toMatchObject({ status: 200, headers: { "grpc-status": "7" } });
  expect((await ask({ "x-envoy-fault-delay-request": "500" })).ms).toBeGreaterThan(400);
  expect((await ask({ "x-envoy-fault-throughput-response": "10" })).ms).toBeGreaterThan(500);
});
