import fc from "fast-check";
import { expect, it } from "vitest";
import { encodeResource } from "../../src/control-plane/served-resource.ts";
import { typeNameOf } from "../../src/schema/message.ts";
import { seededRandom, startBackend, startDynamicProxy, until } from "../support/proxy.ts";
import { budget, TIME_LIMIT } from "./budget.ts";
import { FEW_BYTES, INTERNAL_ERROR, Mutator, reader, spliced } from "./config-mutation.ts";
import { clusterSeeds, FILTER_LISTENERS, LISTENER, ROUTES } from "./config-seeds.ts";

const STEPS_PER_ROUND = 5;
const HEADERS = { "x-a": "a", origin: "http://a", "accept-encoding": "gzip, br", cookie: "a=b" };
const encoded = (json) => encodeResource(reader.schema, json);

async function start() {
  const backend = await startBackend((_seen, response) =>
    response.setHeader("content-type", "text/html").end("ok".repeat(50)),
  );
  const clusters = clusterSeeds(backend.port);
  const proxy = await startDynamicProxy([LISTENER, ROUTES, clusters[0]]);
  const base = [LISTENER, ROUTES, clusters[0]].map(encoded);
  return {
    proxy,
    clusters,
    /** Sends one resource in place of its namesake, and gives the reason if it is rejected. */
    async offer(served) {
      proxy.server.setEncoded(base.map((each) => (each.name === served.name ? served : each)));
      const { error } = await proxy.server.answered(typeNameOf(served.body.type_url));
      expect(error ?? "").not.toMatch(INTERNAL_ERROR);
      return error;
    },
    /** Accepted config may rightly delay or drop a request. */
    probe: (patienceMs) =>
      proxy.send({ path: "/?a=b", headers: HEADERS, signal: AbortSignal.timeout(patienceMs) }).then(
        ({ status }) => status,
        () => "no reply",
      ),
    bugsLogged: () => proxy.logs.splice(0).filter((line) => INTERNAL_ERROR.test(line)),
  };
}

it.for([
  ["filters", FILTER_LISTENERS.length, () => FILTER_LISTENERS, /http_filters0\.|typed_per_filter_config/],
  ["listeners", 6, () => [LISTENER]],
  ["routes", 10, () => [ROUTES]],
  ["clusters", 8, (rig) => rig.clusters],
])("takes or clearly rejects mutated %s", TIME_LIMIT, async ([, rounds, seedsOf, focus]) => {
  const rig = await start();
  const { seed, numRuns } = budget(rounds);
  const mutator = new Mutator(seededRandom(seed));
  const seeds = seedsOf(rig);
  const outcomes = new Set();
  for (let round = 0; round < numRuns; round++) {
    let good = seeds[round % seeds.length];
    expect(await rig.offer(encoded(good))).toBeUndefined();
    let expected = await until(async () => {
      const status = await rig.probe(5000);
      return status !== "no reply" && status;
    });
    for (let step = 0; step < STEPS_PER_ROUND; step++) {
      const mutant = mutator.mutate(good, focus);
      const context = JSON.stringify(mutant).replaceAll(/a{100,}/g, "a...");
      const error = await rig.offer(encoded(mutant)).catch((cause) => expect.fail(`${cause.message}\n${context}`));
      outcomes.add(error === undefined);
      if (error === undefined) {
        good = mutant;
        expected = undefined;
        await rig.probe(200);
      } else {
        expect(error, context).toMatch(/(Listener|RouteConfiguration|Cluster) "/);
        if (expected !== undefined) expect(await rig.probe(5000), context).toBe(expected);
      }
      expect(rig.bugsLogged(), context).toEqual([]);
    }
    for (const path of ["/config_dump", "/stats/prometheus"]) expect((await rig.proxy.admin(path)).status).toBe(200);
  }
  expect(outcomes.size).toBe(2);
});

// A route table holds no address, so no damage to it can lead anywhere else.
it("serves the last good routes when their bytes are damaged", TIME_LIMIT, async () => {
  const rig = await start();
  const good = encoded(ROUTES);
  const property = fc.asyncProperty(spliced(good.body.value, FEW_BYTES), async (value) => {
    await rig.offer(good);
    const error = await rig.offer({ ...good, body: { ...good.body, value } });
    if (error !== undefined) expect(await rig.probe(5000)).toBe(200);
    expect(rig.bugsLogged()).toEqual([]);
  });
  await fc.assert(property, { ...budget(25), endOnFailure: true });
});
