import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, mkdtemp, rename, rm, symlink, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { serveFolder } from "../src/control-plane/serve-folder.ts";
import { CLI } from "./support/built.ts";
import { CLUSTER, startClient, until } from "./xds/rig.ts";

const json = (name, tag = "v1") => ({ "@type": `type.googleapis.com/${CLUSTER}`, name, alt_stat_name: tag });
const yaml = (name, tag = "v1") => `"@type": type.googleapis.com/${CLUSTER}\nname: ${name}\nalt_stat_name: ${tag}\n`;

async function folderOf(files) {
  const directory = await mkdtemp(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rm(directory, { recursive: true, force: true }));
  for (const [name, text] of Object.entries(files)) await writeFile(join(directory, name), text);
  return directory;
}

async function serve(files) {
  const directory = await folderOf(files);
  const lines = [];
  const record = (line) => lines.push(line);
  const served = await serveFolder({ directory, log: { debug: record, info: record, warn: record, error: record } });
  onTestFinished(() => served.close());
  const { events } = startClient({ port: served.port }).watchAll(CLUSTER);
  await served.server.answered(CLUSTER);
  return {
    directory,
    events,
    path: (name) => join(directory, name),
    logs: (text) => until(() => expect(lines.join("\n")).toMatch(text)),
  };
}

test("a file holds one resource, a list or resources, and editors' files are ignored", async () => {
  const { events, logs } = await serve({
    "a.yaml": yaml("a"),
    "b.json": JSON.stringify([json("b"), json("c")]),
    "d.yml": `version_info: "1"\nresources:\n- ${JSON.stringify(json("d"))}\n`,
    ".a.yaml.swp": "{",
    ".#a.yaml": "{",
    "a.yaml~": "{",
    "README.md": "{",
  });
  expect(events).toEqual(["a=v1", "b=v1", "c=v1", "d=v1", "settled"]);
  await logs(/^ACK Cluster version \w+ from node "test"/m);
});

test("writing, renaming over, adding and deleting files are each pushed", async () => {
  const { events, path } = await serve({ "a.yaml": yaml("a") });
  const hears = (event) => until(() => expect(events.at(-1)).toBe(event));
  await writeFile(path("a.yaml"), yaml("a", "v2"));
  await hears("a=v2");
  await writeFile(path("a.yaml.tmp"), yaml("a", "v3"));
  await rename(path("a.yaml.tmp"), path("a.yaml"));
  await hears("a=v3");
  await writeFile(path("b.yaml"), yaml("b"));
  await hears("b=v1");
  await rm(path("a.yaml"));
  await hears("-a");
  expect(events).toEqual(["a=v1", "settled", "a=v2", "a=v3", "b=v1", "-a"]);
});

test.each([
  ["an unknown field", `${yaml("a")}colour: red\n`, /a\.yaml:4: Cluster "a".*colour/],
  ["a bad list item", `resources:\n- ${JSON.stringify(json("a"))}\n- name: b\n`, /a\.yaml:3: .*needs an "@type"/],
  ["bad syntax", `${yaml("a")}x: [\n`, /a\.yaml:\d/],
  ["no content", "", /a\.yaml.*empty/],
  ["another file's name", yaml("b"), /b\.yaml: Cluster "b" is already defined in .*a\.yaml/],
])("a file with %s is reported, and the last good set keeps serving", async (_, text, message) => {
  const { events, path, logs } = await serve({ "a.yaml": yaml("a"), "b.yaml": yaml("b") });
  await writeFile(path("a.yaml"), text);
  await logs(message);
  await writeFile(path("a.yaml"), yaml("a", "v2"));
  await until(() => expect(events).toEqual(["a=v1", "b=v1", "settled", "a=v2"]));
});

test("a folder that is replaced, and a file behind a link, are followed", async () => {
  const { directory, events, path, logs } = await serve({ "a.yaml": yaml("a") });
  const elsewhere = await folderOf({ "real.yaml": yaml("a", "v2") });
  await mkdir(join(elsewhere, "next"));
  await symlink(join(elsewhere, "real.yaml"), join(elsewhere, "next", "a.yaml"));
  await rename(directory, join(elsewhere, "old"));
  await logs(/ENOENT.*still serving/);
  await rename(join(elsewhere, "next"), directory);
  await until(() => expect(events.at(-1)).toBe("a=v2"));
  await writeFile(path("a.yaml"), yaml("a", "v3"));
  await until(() => expect(events).toEqual(["a=v1", "settled", "a=v2", "a=v3"]));
});

test("a folder that is bad at the start is not served", async () => {
  await expect(serve({ "a.yaml": "name: a\n" })).rejects.toThrow(/a\.yaml:1: .*needs an "@type"/);
});

test("serve-xds logs a NACK and exits at SIGTERM", async () => {
  const directory = await folderOf({ "a.yaml": yaml("a", "bad") });
  const args = [CLI, "serve-xds", directory, "--address", "127.0.0.1:0"];
  const child = spawn(process.execPath, args);
  onTestFinished(() => child.kill("SIGKILL"));
  let output = "";
  child.stderr.on("data", (chunk) => {
    output += chunk;
  });
  await until(() => expect(output).toMatch(/serving 1 resources .* on 127\.0\.0\.1:\d+"/));
  startClient({ port: Number(/127\.0\.0\.1:(\d+)/.exec(output)[1]) }).watchAll(CLUSTER);
  await until(() => expect(output).toMatch(/NACK Cluster .*alt_stat_name: is bad/));
  child.kill("SIGTERM");
  expect(await once(child, "exit")).toEqual([0, null]);
});
