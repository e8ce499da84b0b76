import { once } from "node:events";
import { createServer } from "node:http";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/eventually.ts";
import { answersOf, configs, EMPTY, resourcesOf, SPOILERS } from "./model/configs.ts";
import { startObservedProxy } from "./model/observed-proxy.ts";
import { ControlPlane } from "./support/control-plane.ts";
import { startRelay } from "./support/relay.ts";
import { API_TYPES } from "./support/resources.ts";

const SEED = Number(process.env.NUNCIO_MODEL_SEED ?? 1);
const RUNS = Number(process.env.NUNCIO_MODEL_RUNS ?? 25);

/** It never closes an idle connection, so one that the proxy forgets stays open. */
async function startBackend(number) {
  const server = createServer({ keepAliveTimeout: 0 }, (_, response) => response.end(`${number}`));
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return server.address().port;
}

const countOf = (kind) => process.getActiveResourcesInfo().filter((name) => name === kind).length;
const sockets = () => ({ listening: countOf("TCPServerWrap"), connected: countOf("TCPSocketWrap") });

async function push(model, real, config) {
  model.config = config;
  await real.plane.set(resourcesOf(config, real.ports));
}

async function expectServing(model, real) {
  await eventually(async () => expect(await real.proxy.answers()).toEqual(answersOf(model.config)));
}

async function expectSameAsFresh(model, real) {
  await push(model, real, model.config);
  const fresh = await startObservedProxy(real.plane, real.plane.port, real.apiType, "fresh");
  try {
    await eventually(async () => {
      const expected = await fresh.state();
      expect(expected).toMatchObject({ ready: true, answers: answersOf(model.config) });
      expect(expected.subscriptions).toHaveLength(1);
      expect(await real.proxy.state()).toEqual(expected);
    });
    return fresh.clock.pending();
  } finally {
    await fresh.close();
  }
}

const command = (label, run) => ({ check: () => true, run, toString: () => label });

const pushes = fc
  .tuple(configs, fc.constantFrom("listeners", "tables", "clusters", "filters", "all"), fc.boolean())
  .map(([config, part, wait]) =>
    command(`push ${part} of ${JSON.stringify(config)}${wait ? " and wait" : ""}`, async (model, real) => {
      await push(model, real, part === "all" ? config : { ...model.config, [part]: config[part] });
      if (wait) await expectServing(model, real);
    }),
  );

const spoilableTypes = fc.constantFrom(...Object.keys(SPOILERS));

/** Returns false if the config has no resource of the type. */
async function pushSpoiled(real, config, type) {
  const resources = resourcesOf(config, real.ports);
  const victim = resources.find((resource) => resource["@type"] === type);
  if (victim === undefined) return false;
  await real.plane.set(resources.map((r) => (r === victim ? { ...r, ...SPOILERS[type](r) } : r)));
  // The server may first get an ACK, from before the proxy has asked for the victim.
  const statuses = () => [...real.proxy.view.cacheEntries(type.split("/")[1])].map(({ status }) => status);
  await eventually(() => expect(statuses()).toContain("NACKED"));
  await real.plane.reply(type);
  real.nacks++;
  return true;
}

const rejectedPushes = spoilableTypes.map((type) =>
  command(`push a bad ${type}`, async (model, real) => {
    await expectSameAsFresh(model, real);
    if (await pushSpoiled(real, model.config, type))
      expect(await real.proxy.answers()).toEqual(answersOf(model.config));
  }),
);

// The good resources beside a rejected one apply, so a return to the last accepted version has work to do.
const rollbacks = fc.tuple(configs, spoilableTypes).map(([config, type]) =>
  command(`push ${JSON.stringify(config)} with a bad ${type}, and roll back`, async (model, real) => {
    await pushSpoiled(real, config, type);
    await expectSameAsFresh(model, real);
  }),
);

const cuts = fc.tuple(fc.nat(4), fc.constantFrom("none", "half", "all")).map(([frames, part]) =>
  command(`cut after ${frames} more frames and ${part} of the next`, async (_, { relay }) => {
    let left = frames;
    relay.cutter = () => (left-- === 0 ? part : undefined);
  }),
);

const disconnect = command("disconnect", async (_, { relay }) => relay.cutAll());

const restart = command("restart the control plane", async (model, real) => {
  await real.plane.stop();
  await real.plane.start();
  await push(model, real, model.config);
});

const commands = fc.commands(
  [pushes, pushes, pushes, rejectedPushes, rollbacks, cuts, fc.constantFrom(disconnect, restart)],
  {
    maxCommands: 20,
    size: "max",
  },
);

test.each(API_TYPES)("%s: any history ends in the state of a fresh client, and leaves nothing", async (apiType) => {
  const plane = await new ControlPlane().start();
  const relay = await startRelay(plane.port);
  const real = { apiType, plane, relay, ports: await Promise.all([0, 1].map(startBackend)), nacks: 0 };
  const before = sockets();

  const property = fc.asyncProperty(configs, commands, async (config, steps) => {
    const model = { config };
    await push(model, real, config);
    const proxy = await startObservedProxy(plane, relay.port, apiType, "seasoned");
    real.proxy = proxy;
    try {
      await fc.asyncModelRun(() => ({ model, real }), steps);
      await expectSameAsFresh(model, real);
      relay.cutter = () => undefined;

      await push(model, real, EMPTY);
      const timersOfFresh = await expectSameAsFresh(model, real);
      await eventually(async () => {
        expect(await proxy.state()).toMatchObject({ watches: [], subscriptions: [[]] });
        expect(proxy.clock.pending().length).toBeLessThanOrEqual(timersOfFresh.length);
        expect(timersOfFresh).toEqual(expect.arrayContaining(proxy.clock.pending()));
      });
      // What stays is the admin port, and the stream: its own socket and the relay's two.
      const idle = { listening: before.listening + 1, connected: before.connected + 3 };
      await eventually(() => expect(sockets()).toEqual(idle));
    } finally {
      await proxy.close();
    }
    await eventually(() => expect(sockets()).toEqual(before));
    expect(proxy.clock.pending()).toEqual([]);
    expect(proxy.logs.filter((line) => line.startsWith("error"))).toEqual([]);
  });
  await fc.assert(property, { seed: SEED, numRuns: RUNS, endOnFailure: true });
  expect(real.nacks).toBeGreaterThan(0);
  expect(relay.accepted).toBeGreaterThan(RUNS);
});
