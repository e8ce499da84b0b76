import { describe, expect, it, vi } from "vitest";
import { selectDump } from "../../src/admin/config-dump.ts";
import { packDump, printDump } from "../../src/admin/dump-output.ts";
import { defineSection } from "../../src/admin/dump-section.ts";
import { DUMP_SECTIONS } from "../../src/admin/sections.ts";
import { Schema } from "../../src/schema/schema.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const NO_FILTERS = { nameRegex: "", resource: "", mask: "", includeEds: false };

/** A view of dynamic clusters that records whose bytes are read. */
function viewOf(names) {
  const schema = new Schema();
  const read = [];
  const clusters = names.map((name) => ({
    name,
    hosts: [],
    active: {
      name,
      version: "1",
      updatedAt: 0,
      get bytes() {
        read.push(name);
        return schema.encode(CLUSTER, { name });
      },
    },
  }));
  const view = {
    schema,
    bootstrap: { value: {}, updatedAt: 0 },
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

function print(view, filters, sections = DUMP_SECTIONS) {
  return printDump(view.schema, selectDump(view, sections, { ...NO_FILTERS, ...filters }));
}

describe("selecting a dump", () => {
  it.each([
    [{ nameRegex: "b" }, ["b"]],
    [{ nameRegex: "b", resource: "dynamic_active_clusters" }, ["b"]],
    [{ resource: "static_clusters" }, []],
    [{ mask: "version_info" }, []],
    [{}, ["a", "b", "bb"]],
  ])("with %j reads only %j", (filters, expected) => {
    const { view, read } = viewOf(["a", "b", "bb"]);
    Array.from(print(view, filters));
    expect(read).toEqual(expected);
  });

  it("never packs a filtered-out resource of a section that knows nothing of filters", async () => {
    const careless = defineSection({
      type: "envoy.admin.v3.ClustersConfigDump",
      payload: CLUSTER,
      list(_view, offer) {
        for (const name of ["kept", "dropped"]) offer("static_clusters", name, (pack) => ({ cluster: pack({ name }) }));
      },
    });
    const { view } = viewOf([]);
    const pack = vi.spyOn(view.schema, "pack");
    const filters = { ...NO_FILTERS, nameRegex: "kept" };

    expect([...print(view, filters, [careless])].join("")).toContain('"name": "kept"');
    await packDump(view.schema, selectDump(view, [careless], filters), () => false);

    expect(pack.mock.calls.map(([, cluster]) => cluster.name)).toEqual(["kept", "kept"]);
  });

  it("prints one entry at a time, from the config as it was when asked", () => {
    const { view, clusters, read } = viewOf(["a", "b", "c"]);
    const chunks = print(view, { resource: "dynamic_active_clusters" });
    const first = chunks.next().value;
    expect(read).toEqual(["a"]);

    clusters[1].active = undefined;
    clusters.pop();

    const { configs } = JSON.parse(first + [...chunks].join(""));
    expect(configs.map(({ cluster }) => cluster.name)).toEqual(["a", "b", "c"]);
  });

  it("stops packing when the caller has gone", async () => {
    const { view, read } = viewOf(["a", "b", "c"]);
    await packDump(view.schema, selectDump(view, DUMP_SECTIONS, NO_FILTERS), () => read.length > 0);
    expect(read).toEqual(["a"]);
  });
});
