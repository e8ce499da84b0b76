import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CertificateProvider } from "../../src/resolver/certificate-provider.ts";
import { ca, client, otherCa, temporaryFolder } from "./rig.ts";

test("a provider waits for its files, keeps the last good ones, and stops with its last user", async () => {
  const folder = await temporaryFolder();
  const [cert, key, roots] = ["cert", "key", "roots"].map((name) => join(folder, name));
  const [warnings, seen] = [[], []];
  let timer = null;
  const after = (ms, fire) => {
    timer = { ms, fire };
    return { cancel: () => (timer = null) };
  };
  const services = { clock: { after }, log: { warn: (line) => warnings.push(line) } };
  const provider = new CertificateProvider("a", { identity: { cert, key }, roots, refreshMs: 60_000 }, services);
  const watch = provider.follow(({ identity, validation }) =>
    seen.push([identity?.key, validation?.authorities.certificates.join("").trim()]),
  );
  const write = (...files) => {
    for (const [path, text] of files) writeFileSync(path, text);
    timer.fire();
    return timer.ms;
  };
  const next = await ca.issue("next");

  expect(write([cert, client.cert], [key, client.key], [roots, ca.cert])).toBe(60_000);
  expect(write([cert, next.cert], [roots, "cut short"])).toBe(1000);
  expect(write()).toBe(1000);
  expect(write([key, next.key], [roots, otherCa.cert])).toBe(60_000);
  expect(seen).toEqual([
    [undefined, undefined],
    [client.key, ca.cert.trim()],
    [next.key, otherCa.cert.trim()],
  ]);
  const problems = [`${cert}: cannot be used: ENOENT`, `${roots}: cannot`, `${key}: does not match`, "no certificate"];
  expect(warnings).toEqual(problems.map((text) => expect.stringContaining(text)));
  watch.cancel();
  expect(timer).toBeNull();
});
