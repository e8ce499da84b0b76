import { Agent, type ServerResponse } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { abort, discovered, FAULT, MUTATION, overrides, router, stamp, stampOverride } from "./support/filters.ts";
import { stamped, startMesh } from "./support/mesh.ts";
import { ADS, ECDS, extension, route, routes } from "./support/resources.ts";

const slot = (config: object, types = [MUTATION, FAULT]) => ({
  filters: [discovered("slot", types), router()],
  extra: [extension("slot", config)],
});

test("a swap of type gives the filter the overrides of its new type, and never those of the old", async () => {
  const { get, serve, push, answers } = await startMesh();
  const overridden = routes([
    route("/named", "blue", overrides({ slot: stampOverride("named") })),
    route(
      "/canonical",
      "blue",
      overrides({
        "envoy.filters.http.header_mutation": stampOverride("canonical"),
        "envoy.filters.http.fault": abort(411),
      }),
    ),
    route("/", "blue"),
  ]);
  await serve({ ...slot(stamp("top")), routes: overridden });
  expect(await get("/named")).toMatchObject(stamped("top", "named"));
  expect(await get("/canonical")).toMatchObject(stamped("top", "canonical"));

  await push({ ...slot(abort(410)), routes: overridden });
  await answers({ status: 410 });
  expect((await get("/named")).status).toBe(410);
  expect((await get("/canonical")).status).toBe(411);

  await push({ ...slot(stamp("back")), routes: overridden });
  await answers(stamped("back", "named"), "/named");
});

test("a request in flight finishes on the filter that it started with", async () => {
  const { blue, get, serve, push, answers } = await startMesh();
  await serve(slot(stamp("old")));
  const held = new Promise<ServerResponse>((resolve) => {
    blue.respond = ({ path }, response) => (path === "/held" ? resolve(response) : response.end());
  });
  const inFlight = get("/held");
  const response = await held;

  await push(slot(abort(410)));
  await answers({ status: 410 });
  response.end();
  expect(await inFlight).toMatchObject(stamped("old"));
});

test("NACKs bad config, and a type that the listener does not allow, and keeps the last good filter", async () => {
  const { plane, get, serve, push } = await startMesh();
  await serve(slot(abort(410), [FAULT]));

  await push(slot(abort(99), [FAULT]));
  expect((await plane.nacked(ECDS)).detail).toMatch(/"slot".*abort\.http_status/);
  await push(slot(stamp("forbidden"), [FAULT]));
  expect((await plane.nacked(ECDS)).detail).toMatch(/"slot".*HeaderMutation/);
  expect((await get()).status).toBe(410);
});

test("the default config serves until the first one comes", async () => {
  const { get, serve, push, answers } = await startMesh();
  const withDefault = { default_config: stamp("default"), apply_default_config_without_warming: true };
  const filters = [discovered("slot", [MUTATION], withDefault), router()];
  await serve({ filters });
  expect(await get()).toMatchObject(stamped("default"));

  await push({ filters, extra: [extension("slot", stamp("pushed"))] });
  await answers(stamped("pushed"));
});

test("a filter with no config and no default fails requests with 500 instead of being skipped", async () => {
  const { blue, get, serve, push, answers } = await startMesh();
  const impatient = { config_source: { ...ADS, initial_fetch_timeout: "0.1s" } };
  const filters = [discovered("slot", [MUTATION], impatient), router()];
  await serve({ filters });
  expect((await get()).status).toBe(500);
  expect(blue.received).toEqual([]);

  await push({ filters, extra: [extension("slot", stamp("late"))] });
  await answers(stamped("late"));
});

test("200 swaps under load fail no request and close no connection", async () => {
  const SWAPS = 200;
  const CONNECTIONS = 8;
  const { plane, blue, get, serve, push } = await startMesh();
  await serve(slot(stamp("0")));
  // The backend returns the stamp that the request carried, so each reply shows the config on both of its ways.
  blue.respond = ({ headers }, response) => response.end(headers["x-stamp"]);

  const failures: unknown[] = [];
  const seen = new Set<number>();
  let requests = 0;
  let connections = 0;
  let swapping = true;
  onTestFinished(() => {
    swapping = false;
  });

  async function load() {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    let newest = 0;
    while (swapping && failures.length === 0) {
      try {
        const { status, headers, body, reusedConnection } = await get("/", { agent });
        const version = Number(headers["x-stamp"]);
        if (status !== 200 || body !== headers["x-stamp"] || version < newest) failures.push({ status, headers, body });
        if (!reusedConnection) connections++;
        newest = version;
        seen.add(version);
        requests++;
      } catch (error) {
        failures.push(error);
      }
    }
    agent.destroy();
  }

  const clients = Array.from({ length: CONNECTIONS }, load);
  for (let swap = 0; swap <= SWAPS && failures.length === 0; swap++) {
    await push(slot(stamp(String(swap))));
    await plane.acked(ECDS);
    await eventually(() => expect(seen.has(swap) || failures.length > 0).toBe(true));
  }
  swapping = false;
  await Promise.all(clients);

  console.log(
    `${seen.size - 1} ECDS swaps, ${requests} requests on ${connections} connections, ${failures.length} failed`,
  );
  expect(failures).toEqual([]);
  expect(seen.size).toBe(SWAPS + 1);
  expect(connections).toBe(CONNECTIONS);
});
