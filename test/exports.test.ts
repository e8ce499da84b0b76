import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

// Each name is a promise to users, so one is added here only on purpose.
const PUBLIC = {
  "index.ts": {
    values: "defineDumpFilter defineFilter protoFile reply startProxy",
    types:
      "Address Attempt ClusterRequest ClusterResponse DumpedResource Filter FilterContext FilterHooks FilterScope " +
      "HeaderMap Json JsonObject ProxyOptions Reply RequestHead ResponseHead RunningProxy",
  },
  "testing.ts": {
    values: "testFilter",
    types: "FakeCluster FakeResponse FilterTest FilterTestOptions SeenRequest TestRequest TestResponse",
  },
  "undici.ts": { values: "XdsDispatcher", types: "XdsDispatcherOptions" },
  "grpc.ts": { values: "XdsChannelCredentials register", types: "MeshOptions Registration" },
};

test("the package has no other entry", () => {
  expect(
    readdirSync("src")
      .filter((name) => name.endsWith(".ts"))
      .sort(),
  ).toEqual(Object.keys(PUBLIC).sort());
});

test.each(Object.entries(PUBLIC))("%s exports its public names and no others", async (entry, expected) => {
  const values = Object.keys(await import(`../src/${entry.replace(".ts", "")}.ts`)).sort();
  const source = readFileSync(`src/${entry}`, "utf8");
  const named = [...source.matchAll(/^export (?:type )?\{([^}]+)\}|^export (?:type|interface) (\w+)/gm)].flatMap(
    ([, list, one]) => (list ?? one).match(/\w+(?=\s*(?:,|$))/g) ?? [],
  );
  const types = named.filter((name) => !values.includes(name)).sort();
  expect(source).not.toMatch(/^export (type )?\*/m);
  expect({ values: values.join(" "), types: types.join(" ") }).toEqual(expected);
});
