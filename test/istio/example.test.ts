// Runs the files under examples/istio, and the commands that docs/istio.md gives for them.
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { Child } from "../interop/support/child.ts";
import { ROOT } from "../interop/support/paths.ts";
import { send } from "../support/http.ts";
import { until } from "../support/until.ts";
import { startAgent } from "./support/agent.ts";
import { startIstiod, temporaryFolder } from "./support/istiod.ts";
import { ISTIOCTL, ISTIOD, istioEnvironment, NUNCIO } from "./support/programs.ts";
import { API_TYPES } from "./support/proxy.ts";

const documents = (text) => parseAllDocuments(text).map((document) => document.toJS());
const read = (...path) => readFileSync(join(...path), "utf8");

/** The code blocks in a language: under one heading of the page, or else all of them. */
function blocksOf(language, heading = "") {
  const sections = read(ROOT, "docs/istio.md").split(/^## /m);
  const text = sections.filter((section) => section.startsWith(heading)).join("");
  return [...text.matchAll(/```(\w+)\n(.*?)\n```/gs)].filter(([, name]) => name === language).map(([, , code]) => code);
}

function istioctl(cwd, ...args) {
  const options = { cwd, env: istioEnvironment(cwd), encoding: "utf8", stdio: "pipe", maxBuffer: 2 ** 26 };
  return execFileSync(ISTIOCTL, args, { ...options, timeout: 30_000 });
}

/** A checkout as the page's build commands leave it. */
function builtCheckout(apiType) {
  const folder = temporaryFolder();
  cpSync(join(ROOT, "examples"), join(folder, "examples"), { recursive: true });
  cpSync(join(ROOT, "package.json"), join(folder, "package.json"));
  symlinkSync(dirname(dirname(NUNCIO)), join(folder, "dist"));
  mkdirSync(join(folder, ".cache"));
  symlinkSync(ISTIOD, join(folder, ".cache/istiod"));
  const bootstrap = join(folder, "examples/istio/bootstrap.yaml");
  writeFileSync(bootstrap, read(bootstrap).replace(/api_type: \w+/, `api_type: ${apiType}`));
  return folder;
}

it.each(API_TYPES)("the page's commands give a local gateway, on %s", async (apiType) => {
  const [_build, [copy], servers, steps] = blocksOf("sh", "A gateway on your machine").map((block) =>
    block.split("\n"),
  );
  const cwd = builtCheckout(apiType);
  const options = { cwd, env: istioEnvironment(cwd), encoding: "utf8", timeout: 10_000 };
  const run = (line) => execFileSync("sh", ["-c", line], options).trim();

  run(copy);
  const [istiod] = servers.map((line) => new Child("sh", ["-c", `exec env ${line}`], options));
  for (const line of steps) {
    const [, output = ""] = line.split(" # ");
    await expect.poll(() => run(line), { message: line, timeout: 30_000, interval: 250 }).toBe(output);
  }

  writeFileSync(join(cwd, "client.js"), blocksOf("js", "Proxyless clients")[0]);
  expect(run("node client.js")).toMatch(/^(blue|green)$/);

  const bound = run("ss -Hltn").split("\n");
  expect(bound.filter((line) => !line.includes(" 127.0.0.1:"))).toEqual([]);
  expect(istiod.stdout).toContain("gateway.demo");
  expect(istiod.stdout).not.toContain("ACK ERROR");
});

it("has only YAML that istioctl finds valid", () => {
  const home = temporaryFolder();
  writeFileSync(join(home, "page.yaml"), blocksOf("yaml").join("\n---\n"));
  const examples = ["config", "all-green.yaml", "kubernetes"].map((name) => join(ROOT, "examples/istio", name));
  const files = ["page.yaml", ...examples].flatMap((file) => ["-f", file]);
  expect(() => istioctl(home, "validate", ...files)).not.toThrow();
});

describe("the Kubernetes example", () => {
  const FOLDER = join(ROOT, "examples/istio/kubernetes");
  const ofKind = (text, kind) => documents(text).filter((one) => one?.kind === kind);

  /** The ConfigMap entries of a default installation. */
  function installedConfig() {
    const maps = ofKind(istioctl(temporaryFolder(), "manifest", "generate"), "ConfigMap");
    return Object.assign({}, ...maps.map((map) => map.data));
  }

  it("keeps every field of its Deployment through Istio's injector, which makes the container a gateway", () => {
    const home = temporaryFolder();
    const data = installedConfig();
    for (const key of ["config", "values", "mesh"]) writeFileSync(join(home, key), data[key]);

    // Without --revision, istioctl waits for ever for a cluster to name the default one.
    const flags = ["--revision=default", "--injectConfigFile=config", "--valuesFile=values", "--meshConfigFile=mesh"];
    const [injected] = ofKind(
      istioctl(home, "kube-inject", ...flags, "-f", join(FOLDER, "gateway.yaml")),
      "Deployment",
    );
    const [written] = ofKind(read(FOLDER, "gateway.yaml"), "Deployment");

    // The injector decodes into Kubernetes' Go types, so a misspelt field would be missing here.
    const [container] = written.spec.template.spec.containers;
    container.ports = expect.arrayContaining(container.ports.map((port) => expect.objectContaining(port)));
    expect(injected).toMatchObject(written);

    const [{ args, env }] = injected.spec.template.spec.containers;
    expect(args.slice(0, 2)).toEqual(["proxy", "router"]);
    const proxyConfig = parse(env.find(({ name }) => name === "PROXY_CONFIG").value);
    expect(proxyConfig).toMatchObject({ concurrency: 1, terminationDrainDuration: "25s" });
  });

  it.each(API_TYPES)("has routes that answer under pilot-agent, with the pod's labels, on %s", async (apiType) => {
    const routes = documents(read(FOLDER, "routes.yaml"));
    for (const { metadata } of routes) metadata.namespace = "demo";
    const [deployment] = ofKind(read(FOLDER, "gateway.yaml"), "Deployment");
    const { labels } = deployment.spec.template.metadata;
    const istiod = await startIstiod(routes, parse(installedConfig().mesh));
    const agent = await startAgent({ type: "router", name: "gateway", ip: "127.0.0.2", labels, apiType });

    // With no Service to map it, the listener is on the Gateway's own port.
    expect(await until(() => send(80))).toMatchObject({ status: 200, body: "hello\n" });
    const { httpGet } = deployment.spec.template.spec.containers[0].readinessProbe;
    expect((await send(httpGet.port, { path: httpGet.path })).status).toBe(200);
    expect((await agent.admin("/config_dump?mask=dynamic_listeners")).body).toContain("istio.stats");
    expect(istiod.nacks()).toEqual([]);
  });
});
