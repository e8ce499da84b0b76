import { expect, test, vi } from "vitest";
import { startTestProxy } from "../support/proxy.ts";
import { tracedStage } from "./rig.ts";

// Files share their modules, and an earlier one may have loaded the tracer.
const loaded = vi.hoisted(() => vi.resetModules() && new Set());
vi.mock("../../src/telemetry/tracing/tracer.ts", (original) => loaded.add("tracer") && original());
vi.mock("../../src/telemetry/tracing/otlp.ts", (original) => loaded.add("otlp") && original());
vi.mock("../../src/telemetry/tracing/trace-context.ts", (original) => loaded.add("context") && original());

test("the tracer is loaded only once a config names it", async () => {
  const { bootstrap } = await tracedStage();
  const withoutProvider = structuredClone(bootstrap);
  withoutProvider.static_resources.listeners[0].filter_chains[0].filters[0].typed_config.tracing = {};
  await (await startTestProxy(withoutProvider)).send();
  expect(loaded.size).toBe(0);
  await startTestProxy(bootstrap);
  expect(loaded.size).toBe(3);
});
