import { dirname } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { exercise, postsTo, sample } from "../admin/envoy-routes-rig.ts";
import { closedPort } from "../support/http.ts";
import { send, until } from "../support/proxy.ts";
import { startEnvoy } from "./support/envoy.ts";
import { startNuncio, temporaryFile } from "./support/nuncio.ts";

const byText = (a, b) => JSON.stringify(a).localeCompare(JSON.stringify(b));
const pick = (object, keys) => Object.fromEntries(keys.map((key) => [key, object[key]]));

/** Everything that the admin port says and does, with what must differ between two processes taken out. */
async function observe(adminPort) {
  const get = async (path) => (await send(adminPort, { path })).body;
  const json = async (path) => JSON.parse(await get(path));
  const post = postsTo(adminPort);
  const listeners = (await json("/listeners?format=json")).listener_statuses;
  const portOf = (name) => listeners.find((each) => each.name === name).local_address.socket_address.port_value;
  const withoutPorts = (text) => listeners.reduce((rest, { name }) => rest.replaceAll(portOf(name), "0"), text);
  const traffic = async () => {
    const answers = { ready: pick(await send(adminPort, { path: "/ready" }), ["status", "body"]) };
    for (const name of ["in", "out", "steady"]) {
      for (const path of ["/", "/healthz"]) {
        answers[name + path] = await send(portOf(name), { path, headers: { connection: "keep-alive" } }).then(
          ({ status, headers }) => [
            status,
            headers.connection === "close",
            headers["x-envoy-immediate-health-check-fail"],
          ],
          ({ code }) => code,
        );
      }
    }
    return answers;
  };
  await exercise(portOf("in"));
  await until(async () => (await get("/clusters?filter=^slow$")).includes("cx_active::0"));
  const info = await json("/server_info");
  const seen = {
    clusters: (await get("/clusters"))
      .split("\n")
      .filter((line) => !line.includes("success_rate"))
      .sort(),
    clustersJson: (await json("/clusters?format=json")).cluster_statuses.sort((a, b) => byText(a.name, b.name)),
    filtered: (await json("/clusters?format=json&filter=^ap")).cluster_statuses.map(({ name }) => name),
    listeners: [withoutPorts(await get("/listeners")), JSON.parse(withoutPorts(JSON.stringify(listeners)))],
    certs: (await json("/certs")).certificates.sort(byText),
    runtime: await json("/runtime"),
    info: [
      pick(info, ["state", "hot_restart_version"]),
      pick(info.node, ["id", "cluster"]),
      pick(info.command_line_options, ["concurrency", "drain_time", "drain_strategy", "mode", "restart_epoch"]),
      /^\d+s$/.test(info.uptime_all_epochs),
      info.version.split("/").length,
    ],
    wrongMethod: pick(await send(adminPort, { path: "/quitquitquit" }), ["status", "body"]),
  };
  for (const query of [
    "level=warning",
    "http=error",
    "paths=router:off,jwt:error",
    "",
    "level=x",
    "x=info",
    "http=info&jwt=info",
  ]) {
    const { status, body } = await post(`/logging?${query}`);
    seen[`logging ${query}`] = [
      status,
      body.split("\n").filter((line) => /^(active|error| {2}(http|jwt|router):)/.test(line)),
    ];
  }
  for (const path of [
    "/healthcheck/fail",
    "/healthcheck/ok",
    "/drain_listeners?inboundonly&graceful&skip_exit",
    "/drain_listeners?inboundonly",
    "/drain_listeners?graceful",
    "/drain_listeners",
  ]) {
    seen[path] = pick(await post(path), ["status", "body"]);
    // Envoy's workers follow a moment after its answer.
    const closed = { "/drain_listeners?inboundonly": "in/", "/drain_listeners": "out/" }[path];
    if (closed) await until(async () => (await traffic())[closed] === "ECONNREFUSED");
    seen[`after ${path}`] = await traffic();
  }
  seen.quit = pick(await post("/quitquitquit"), ["status", "body"]);
  return seen;
}

test("the admin routes answer and act as Envoy's do", async () => {
  const bootstrapAt = await sample();
  const flags = ["--drain-strategy", "immediate"];
  const envoyPort = await closedPort();
  const envoy = await startEnvoy(bootstrapAt(envoyPort), dirname(temporaryFile("empty", "")), flags);
  onTestFinished(() => envoy.close());
  const expected = await observe(envoyPort);

  const nuncioPort = await closedPort();
  const nuncio = await startNuncio(JSON.stringify(bootstrapAt(nuncioPort)), nuncioPort, flags);
  await nuncio.ready();
  expect(await observe(nuncioPort)).toEqual(expected);
  expect(await nuncio.child.exited).toBe(0);
});
