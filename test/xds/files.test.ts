import { mkdirSync, mkdtempSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CLUSTER, cluster, ROUTES, schema, startClient, until } from "./rig.ts";

const item = (name, tag) => `- "@type": type.googleapis.com/${CLUSTER}\n  name: ${name}\n  alt_stat_name: ${tag}\n`;
const clusters = (tags) =>
  `resources:\n${Object.entries(tags)
    .map(([name, tag]) => item(name, tag))
    .join("")}`;

function files() {
  const directory = mkdtempSync(join(tmpdir(), "nuncio-files-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const rig = startClient({ withoutAds: true });
  const at = (name) => join(directory, name);
  const source = (name, more) => ({ kind: "file", path: at(name), initialFetchTimeoutMs: 0, ...more });
  return {
    ...rig,
    at,
    source,
    put(name, content) {
      writeFileSync(at("next"), content);
      renameSync(at("next"), at(name));
    },
    watchFile(name, more) {
      const events = [];
      const { cancel } = rig.client.watchAll(rig.types[CLUSTER], source(name, more), {
        onResource: (resource) => events.push(`${resource.name}=${resource.value}`),
        onRemoved: (name) => events.push(`-${name}`),
        onSettled: () => events.push("settled"),
      });
      return { events, cancel };
    },
    /** Lets the watcher's time pass until the check holds. */
    soon: (check) =>
      until(() => {
        rig.clock.advance(100);
        check();
      }),
  };
}

test("a file renamed into place or rewritten changes only what differs", async () => {
  const { put, at, watchFile, soon, parsed } = files();
  put("cds.yaml", clusters({ a: "v1", b: "v1", c: "v1" }));
  const { events } = watchFile("cds.yaml");
  await soon(() => expect(events).toContain("settled"));
  events.length = 0;
  put("cds.yaml", clusters({ a: "v1", b: "v2" }));
  await soon(() => expect(events).toEqual(["-c", "b=v2"]));
  writeFileSync(at("cds.yaml"), "resources: []");
  await soon(() => expect(events.slice(2)).toEqual(["-a", "-b"]));
  expect(parsed).toEqual(["a", "b", "c", "b"]);
});

test("a swapped link to a folder is seen through watched_directory, with no polling", async () => {
  const { put, at, watchFile, soon } = files();
  for (const tag of ["v1", "v2"]) {
    mkdirSync(at(tag));
    put(`${tag}/cds.yaml`, clusters({ a: tag }));
  }
  symlinkSync("v1", at("current"));
  const { events } = watchFile("current/cds.yaml", { watchedDirectory: at("."), pollMs: 1e9 });
  await soon(() => expect(events).toContain("settled"));
  symlinkSync("v2", at("link"));
  renameSync(at("link"), at("current"));
  await soon(() => expect(events).toEqual(["a=v1", "settled", "a=v2"]));
});

test.each([
  ["broken YAML", "resources:\n- a: 1\n b: [", /cds\.yaml:\d/],
  ["an unknown field", `${clusters({ a: "v2" })}  nmae: x\n`, /cds\.yaml:5: Cluster "a": nmae/],
  ["a misspelled list", "version_info: '1'\nresorces: []", /cds\.yaml:2: .*resorces/],
  ["a rejected value", clusters({ a: "bad" }), /cds\.yaml:4: Cluster "a": alt_stat_name: is bad/],
  ["another type", `resources:\n- { "@type": type.googleapis.com/${ROUTES}, name: r }`, /cds\.yaml:2: has type/],
  ["an empty file", "", /cds\.yaml: is empty/],
  ["a deleted file", undefined, /cds\.yaml: cannot be read/],
])("%s is reported, and the last good config stays until the next", async (_, content, report) => {
  const { put, at, watchFile, soon, logged } = files();
  put("cds.yaml", clusters({ a: "v1" }));
  const { events } = watchFile("cds.yaml");
  await soon(() => expect(events).toContain("settled"));
  if (content === undefined) rmSync(at("cds.yaml"));
  else put("cds.yaml", content);
  await soon(() => expect(logged.warn).toEqual([expect.stringMatching(report)]));
  put("cds.yaml", clusters({ a: "v3" }));
  await soon(() => expect(events).toEqual(["a=v1", "settled", "a=v3"]));
});

test("a file that is bad from the start ends the wait", async () => {
  const { put, watchFile, watch, source, soon } = files();
  put("cds.yaml", "resources: 5");
  const [all, one] = [watchFile("cds.yaml"), watch(CLUSTER, "a", {}, source("cds.yaml"))];
  await soon(() => expect([all.events, one.events]).toEqual([["settled"], ["rejected"]]));
});

test("one name in two files is two resources, and a later watch is answered from the file", async () => {
  const { put, watch, source, soon } = files();
  put("one.yaml", clusters({ a: "yaml", b: "later" }));
  put("two.pb", schema.encode("envoy.service.discovery.v3.DiscoveryResponse", { resources: [cluster("a", "binary")] }));
  const from = (file, name) => watch(CLUSTER, name, {}, source(file)).events;
  const first = [from("one.yaml", "a"), from("two.pb", "a")];
  await soon(() => expect(first).toEqual([["yaml"], ["binary"]]));
  const later = [from("one.yaml", "b"), from("two.pb", "b")];
  await soon(() => expect(later).toEqual([["later"], ["removed"]]));
});

test("a file that nobody watches leaves no entry and no timer", async () => {
  const { put, watchFile, soon, clock, client } = files();
  put("cds.yaml", clusters({ a: "v1" }));
  const { events, cancel } = watchFile("cds.yaml");
  await soon(() => expect(events).toContain("settled"));
  cancel();
  await until(() => expect([...client.entries()]).toEqual([]));
  expect(clock.timers.size).toBe(0);
});
