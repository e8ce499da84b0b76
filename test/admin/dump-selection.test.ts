import { describe, expect, it, vi } from "vitest";
import { selectDump } from "../../src/admin/config-dump.ts";
import { packDump, printDump } from "../../src/admin/dump-output.ts";
import { defineSection } from "../../src/admin/dump-section.ts";
import { DUMP_SECTIONS } from "../../src/admin/sections.ts";
import { Schema } from "../../src/schema/schema.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";

/** A view of dynamic clusters that records whose bytes are read. */
function viewOf(names) {
  const schema = new Schema();
  const read = [];
  const clusters = names.map((name) => ({
    name,
    active: {
      name,
      version: "1",
      value: { discovery: { kind: "static" }, metadata: new Map([["acme", { team: name }]]) },
      updatedAt: 0,
      get bytes() {
        read.push(name);
        return schema.encode(CLUSTER, { name });
      },
    },
  }));
  const view = {
    schema,
    dumpPredicates: new Map([["named", { keep: ({ name }, wanted) => name === wanted }]]),
    bootstrap: { bytes: new Uint8Array(), updatedAt: 0 },
    clusters: () => clusters,
    drainingListeners: () => [],
    staticSecrets: () => [],
    listeners: () => [],
    inlineRoutes: () => [],
    discoveredFilters: () => [],
    cacheEntries: () => [],
    versionOf: () => "1",
  };
  return { view, clusters, read };
}

async function print(view, filters, sections = DUMP_SECTIONS) {
  return printDump(view.schema, await selectDump(view, sections, filters));
}

describe("selecting a dump", () => {
  it.each([
    [{ name_regex: "b" }, ["b"]],
    [{ name_regex: "b", resource: "dynamic_active_clusters" }, ["b"]],
    [{ resource: "static_clusters" }, []],
    [{ mask: "version_info" }, []],
    [{ name_regex: "b+" }, ["b", "bb"]],
    [{ metadata: ["acme:team=bb"] }, ["bb"]],
    [{ state: "warming" }, []],
    [{ predicate: ["named:a"] }, ["a"]],
    [{}, ["a", "b", "bb"]],
  ])("with %j reads only %j", async (filters, expected) => {
    const { view, read } = viewOf(["a", "b", "bb"]);
    Array.from(await print(view, filters));
    expect(read).toEqual(expected);
  });

  it("never packs a filtered-out resource of a section that knows nothing of filters", async () => {
    const careless = defineSection({
      type: "envoy.admin.v3.ClustersConfigDump",
      payload: CLUSTER,
      list(_view, offer) {
        for (const name of ["kept", "dropped"])
          offer("static_clusters", { name, states: [] }, (pack) => ({ cluster: pack({ name }) }));
      },
    });
    const { view } = viewOf([]);
    const pack = vi.spyOn(view.schema, "pack");
    const filters = { name_regex: "kept" };

    expect([...(await print(view, filters, [careless]))].join("")).toContain('"name": "kept"');
    await packDump(view.schema, await selectDump(view, [careless], filters), () => false);

    expect(pack.mock.calls.map(([, cluster]) => cluster.name)).toEqual(["kept", "kept"]);
  });

  it("prints one entry at a time, from the config as it was when asked", async () => {
    const { view, clusters, read } = viewOf(["a", "b", "c"]);
    const chunks = await print(view, { resource: "dynamic_active_clusters" });
    const first = chunks.next().value + chunks.next().value;
    expect(read).toEqual(["a"]);

    clusters[1].active = undefined;
    clusters.pop();

    const { configs } = JSON.parse(first + [...chunks].join(""));
    expect(configs.map(({ cluster }) => cluster.name)).toEqual(["a", "b", "c"]);
  });

  it("stops packing when the caller has gone", async () => {
    const { view, read } = viewOf(["a", "b", "c"]);
    await packDump(view.schema, await selectDump(view, DUMP_SECTIONS, {}), () => read.length > 0);
    expect(read).toEqual(["a"]);
  });
});
