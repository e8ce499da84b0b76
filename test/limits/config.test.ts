import { execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { truncate, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { encodeResource } from "../../src/control-plane/served-resource.ts";
import { holdsSecret } from "../../src/runtime/state/holds-secret.ts";
import { typeNameOf, typeUrlOf } from "../../src/schema/message.ts";
import { Schema } from "../../src/schema/schema.ts";
import { withoutPause } from "../../src/schema/steps.ts";
import { newStateDir, startServer } from "../state/rig.ts";
import { CLI } from "../support/built.ts";
import {
  adsBootstrap,
  closedPort,
  filter,
  listener,
  resource,
  router,
  routeTable,
  send,
  startTestProxy,
  until,
} from "../support/proxy.ts";
import { mapEntry, within } from "./wire.ts";

const CAPPED = ["--max-old-space-size=192", CLI];
const MIB = 1024 * 1024;
const schema = new Schema();
const newPath = async (name) => join(dirname(await newStateDir()), name);
const nest = (depth, core, wrap) => Array.from({ length: depth }).reduce(wrap, core);
const lines = (count, line) => Array.from({ length: count }, (_, i) => line(i)).join("\n");

async function sparseFile(name, size) {
  const path = await newPath(name);
  await writeFile(path, "");
  await truncate(path, size);
  return path;
}

async function refusalOf(path) {
  const args = [...CAPPED, "--mode", "validate", "-c", path];
  const { code, stderr } = await promisify(execFile)(process.execPath, args, { timeout: 25_000 }).catch(
    (error) => error,
  );
  expect(code, stderr).toBe(1);
  return stderr;
}

it("refuses a config file over 256 MiB", async () => {
  expect(await refusalOf(await sparseFile("a.json", 256 * MIB + 1))).toContain("it is larger than 256 MiB");
});

it.for([
  ["YAML over 16 MiB", "a.yaml", () => "- a\n".repeat(4 * MIB + 1), "a.yaml: is larger than 16 MiB"],
  ["deep YAML brackets", "a.yaml", () => `a: ${"[".repeat(4 * MIB)}`, "a.yaml:1: nested more than 300 levels"],
  ["deep YAML blocks", "a.yaml", () => "- ".repeat(4 * MIB), "a.yaml:1: nested more than 300 levels"],
  [
    "deep JSON",
    "a.json",
    () => `{"node":{"metadata":${'{"a":'.repeat(100_000)}1${"}".repeat(100_002)}`,
    "is nested too deeply",
  ],
  [
    "aliases of aliases",
    "a.yaml",
    () => `a: &a0 x\n${lines(40, (i) => `k${i}: &a${i + 1} [*a${i}, *a${i}]`)}`,
    "aliases expand",
  ],
  [
    "aliases of long text",
    "a.yaml",
    () => `node: {metadata: {a: &a ${"a".repeat(MIB)}, b: [${"*a,".repeat(5000)}]}}`,
    "aliases expand",
  ],
  [
    "aliases of a long key",
    "a.yaml",
    () => `a: &a\n  ? ${"a".repeat(MIB)}\n  : 1\nb: [${"*a,".repeat(5000)}]`,
    "aliases expand",
  ],
])("refuses a file with %s", async ([, name, text, message]) => {
  const path = await newPath(name);
  await writeFile(path, text());
  expect(await refusalOf(path)).toContain(message);
});

const LISTENER = "envoy.config.listener.v3.Listener";
const RBAC = "envoy.extensions.filters.network.rbac.v3.RBAC";
const NOTHING = new Uint8Array();
const any = (typeName, value) => ({ type_url: typeUrlOf(typeName), value });
const packed = (typeName, message) => ({ name: message.name, body: schema.pack(typeName, message) });
const deep = (typeName, path) => nest(2000, NOTHING, (inner) => within(typeName, path, inner));
const filtered = (typed_config, address) =>
  packed(LISTENER, {
    name: "web",
    address,
    filter_chains: [
      {
        filters: [
          { name: "a", typed_config },
          { name: "b", typed_config },
        ],
      },
    ],
  });
const policy = (path, bytes) =>
  any(RBAC, within(RBAC, "rules.policies", mapEntry("a", within("envoy.config.rbac.v3.Policy", path, bytes))));

function nestedPolicies() {
  const name = "envoy.extensions.load_balancing_policies.wrr_locality.v3.WrrLocality";
  const holding = (typed_config) => ({ policies: [{ typed_extension_config: { name: "a", typed_config } }] });
  const policies = nest(1000, any(name, NOTHING), (inner) =>
    schema.pack(name, { endpoint_picking_policy: holding(inner) }),
  );
  return packed("envoy.config.cluster.v3.Cluster", { name: "a", load_balancing_policy: holding(policies) });
}

it("leaves a resource out of the saved state if its Any messages are too deep to search for secrets", () => {
  const ANY = "google.protobuf.Any";
  const withheld = (depth) => {
    const { value } = nest(depth, any(ANY, NOTHING), (inner) => schema.pack(ANY, inner));
    return withoutPause(holdsSecret(schema, ANY, value));
  };
  expect([withheld(100), withheld(101)]).toEqual([false, true]);
});

it("drops a control plane's stream when a message is over the limit", async () => {
  const web = (body) => {
    const direct_response = { status: 200, body: { inline_string: body } };
    return resource.listener(listener({ routes: routeTable("a", [{ match: { prefix: "/" }, direct_response }]) }));
  };
  const server = await startServer([web("good")]);
  const bootstrap = adsBootstrap(server.port);
  bootstrap.dynamic_resources.ads_config.grpc_services[0].envoy_grpc.max_receive_message_length = 2000;
  const proxy = await startTestProxy(bootstrap);
  server.set([web("a".repeat(2000))]);
  await until(() => proxy.logs.some((line) => line.includes("larger than max")));
  expect((await proxy.send()).body).toBe("good");
  server.set([web("next")]);
  await until(async () => (await proxy.send()).body === "next");
});

it("rejects a control plane's oversized and deep config, and goes on serving", async () => {
  const port = await closedPort();
  const web = (match, body = { inline_string: "good" }, filters = []) => {
    const routes = routeTable("a", [{ match, direct_response: { status: 200, body } }]);
    return encodeResource(schema, resource.listener(listener({ port, routes, filters: [...filters, router()] })));
  };
  const regex = (regex) => web({ safe_regex: { regex } });
  const cel = (cel_expr_string) => {
    const single_predicate = {
      input: filter("a", "xds.type.matcher.v3.HttpAttributesCelMatchInput"),
      custom_match: filter("a", "xds.type.matcher.v3.CelMatcher", { expr_match: { cel_expr_string } }),
    };
    const on_match = { action: filter("a", "envoy.config.rbac.v3.Action", { name: "a" }) };
    const matcher = { matcher_list: { matchers: [{ predicate: { single_predicate }, on_match }] } };
    return web({ prefix: "/" }, undefined, [filter("a", "envoy.extensions.filters.http.rbac.v3.RBAC", { matcher })]);
  };
  const network = (config) => filtered(config, { socket_address: { address: "127.0.0.1", port_value: port } });
  const struct = within(
    "google.protobuf.Struct",
    "fields",
    mapEntry("a", deep("google.protobuf.Value", "list_value.values")),
  );
  const pipe = await newPath("pipe");
  execFileSync("mkfifo", [pipe]);
  const tooDeep = "nested more than 100 levels deep";
  const cases = [
    [regex("a".repeat(65_537)), "longer than 65536 bytes"],
    [regex("[a-z]{1000}".repeat(33)), "is over the limit of 32768"],
    [regex("(.{1000})".repeat(5000)), "invalid regular expression"],
    [web({ prefix: "/" }, { filename: await sparseFile("body", 64 * MIB + 1) }), "it is larger than 64 MiB"],
    [network(policy("permissions", deep("envoy.config.rbac.v3.Permission", "not_rule"))), tooDeep],
    [network(policy("condition", deep("google.api.expr.v1alpha1.Expr", "select_expr.operand"))), tooDeep],
    [network(any(RBAC, within(RBAC, "matcher", deep("xds.type.matcher.v3.Matcher", "on_no_match.matcher")))), tooDeep],
    [network(any("xds.type.v3.TypedStruct", within("xds.type.v3.TypedStruct", "value", struct))), tooDeep],
    [cel(`true${" ".repeat(100_000)}`), "longer than 100000 characters"],
    [cel(`${"(".repeat(40_000)}true${")".repeat(40_000)}`), "nested more than 200 deep"],
    [cel(`1${"+1".repeat(300)} == 1`), "nested more than 200 deep"],
    [nestedPolicies(), "may be nested at most 8 deep"],
  ];

  const server = await startServer([]);
  const args = [...CAPPED, "--config-yaml", JSON.stringify(adsBootstrap(server.port))];
  const child = spawn(process.execPath, args, { stdio: "ignore", timeout: 50_000 });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  server.setEncoded([web({ prefix: "/" }, { filename: pipe })]);
  await until(async () => (await send(port)).body === "");
  const good = regex(`/|${"[a-z]{1000}".repeat(8)}`);
  server.setEncoded([good]);
  await until(async () => (await send(port)).body === "good");
  for (const [served, message] of cases) {
    server.setEncoded(served.name === "web" ? [served] : [good, served]);
    const { error = "accepted" } = await server.answered(typeNameOf(served.body.type_url));
    expect.soft(error).toContain(message);
    expect((await send(port)).body).toBe("good");
  }
}, 60_000);
