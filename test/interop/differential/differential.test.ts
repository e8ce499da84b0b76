import { readdirSync } from "node:fs";
import { afterAll, describe, expect, inject, test } from "vitest";
import { expectedOfNuncio, expectListed } from "./differences.ts";
import { envoy, nuncio } from "./proxies.ts";
import type { ConfigCase, Scenario } from "./scenario.ts";
import { startSide, validate } from "./side.ts";

const ran = { requests: 0, configs: 0, marked: 0 };

/** Lets both sides finish before it fails, so that nothing of one case runs into the next. */
async function both(promises) {
  await Promise.allSettled(promises);
  return Promise.all(promises);
}

function defineScenario(scenario: Scenario) {
  describe(scenario.name, () => {
    let starting = [];
    // Started by the first case, so that a scenario that cannot start fails its cases and skips none.
    const sides = () => {
      if (starting.length === 0) starting = [envoy, nuncio].map((proxy) => startSide(proxy, scenario));
      return both(starting);
    };
    afterAll(async () => {
      await Promise.all((await Promise.allSettled(starting)).map(({ value }) => value?.close()));
    });

    for (const [name, request] of Object.entries(scenario.requests)) {
      test(name, async () => {
        ran.requests++;
        if (request.differs) ran.marked++;
        const started = await sides();
        const [ofEnvoy, ofNuncio] = await both(started.map((side) => side.observe(request)));
        if (process.env.NUNCIO_SHOW) console.log(`Envoy: ${JSON.stringify(ofEnvoy)}`);
        if (request.expect) expect(ofEnvoy, "Envoy (+) against `expect` (-)").toMatchObject(request.expect);
        const expected = expectedOfNuncio(ofEnvoy, request);
        expect(ofNuncio, "Nuncio (+) against Envoy (-)").toEqual(expected);
      });
    }
  });
}

function defineConfigCase(config: ConfigCase) {
  test(`${config.verdict}s ${config.name}`, async () => {
    ran.configs++;
    if (config.differs) {
      ran.marked++;
      expectListed(config.differs);
    }
    expect(["accept", "reject"]).toContain(config.verdict);
    const [byEnvoy, byNuncio] = await both([envoy, nuncio].map((proxy) => validate(proxy, config)));
    if (process.env.NUNCIO_SHOW) console.log(`Envoy: ${byEnvoy.detail}\nNuncio: ${byNuncio.detail}`);
    const accepts = config.verdict === "accept";
    expect(byEnvoy.accepted, `Envoy accepts. ${byEnvoy.detail}`).toBe(accepts);
    expect(byNuncio.accepted, `Nuncio accepts. ${byNuncio.detail}`).toBe(config.differs ? !accepts : accepts);
    if (config.reason?.envoy) expect(byEnvoy.detail).toMatch(config.reason.envoy);
    if (config.reason?.nuncio) expect(byNuncio.detail).toMatch(config.reason.nuncio);
  });
}

const prefixes = (process.env.NUNCIO_CASES ?? "").split(",");
const files = readdirSync(new URL("cases", import.meta.url)).filter((file) => prefixes.some((p) => file.startsWith(p)));
if (files.length === 0) throw new Error(`no case file starts with ${prefixes.join(" or ")}`);

const selected = files.filter((file) => file.startsWith(inject("onlyCases") ?? ""));
if (selected.length === 0) test.skip("none of the chosen cases is for this codec");
for (const file of selected) {
  // A file with no default export holds pieces that others share.
  const { default: cases } = await import(`./cases/${file.replace(/\.ts$/, "")}.ts`);
  if (cases === undefined) continue;
  describe(file, () => {
    for (const entry of cases) "requests" in entry ? defineScenario(entry) : defineConfigCase(entry);
  });
}

afterAll(() => {
  const { requests, configs, marked } = ran;
  process.stdout.write(
    `\n${requests + configs} differential cases: ${requests} requests and ${configs} configs, ${marked} with a marked difference\n`,
  );
});
