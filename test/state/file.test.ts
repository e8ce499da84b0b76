import { copyFile, mkdir, readdir, readFile, stat, writeFile } from "node:fs/promises";
import { expect, it } from "vitest";
import { holdsSecret } from "../../src/runtime/state/holds-secret.ts";
import { StateFile } from "../../src/runtime/state/state-file.ts";
import { decodeState, UnusableStateError } from "../../src/runtime/state/state-format.ts";
import { Schema } from "../../src/schema/schema.ts";
import { withoutPause } from "../../src/schema/steps.ts";
import { createServices } from "../../src/telemetry/services.ts";
import { adsBootstrap, closedPort, recordingLog, startTestProxy, typed } from "../support/proxy.ts";
import { NODE, newStateDir, stateFileIn } from "./rig.ts";

const FIXTURE = new URL("fixtures/version-1.state", import.meta.url);
const whole = await readFile(FIXTURE);

it("serves from a file of format version 1", async () => {
  const stateDir = await newStateDir();
  await mkdir(stateDir);
  await copyFile(FIXTURE, stateFileIn(stateDir));
  const proxy = await startTestProxy(adsBootstrap(await closedPort()), { stateDir });
  expect(await proxy.send()).toMatchObject({ status: 200, body: "saved in version 1" });
});

it("refuses the file cut at every length, and with any byte changed", () => {
  for (let at = 0; at < whole.length; at++) {
    expect(() => decodeState(whole.subarray(0, at), NODE)).toThrow("is cut short or damaged");
    const changed = Buffer.from(whole);
    changed[at] ^= 1;
    expect(() => decodeState(changed, NODE)).toThrow(UnusableStateError);
  }
});

it.each([
  ["is cut short or damaged", whole.subarray(0, 200), NODE],
  ["is not a state file", Buffer.from("notes\n"), NODE],
  ["has an unknown format version", Buffer.from("nuncio-state 12\n"), NODE],
  ["another id or cluster", whole, { ...NODE, id: "other" }],
  ["another id or cluster", whole, { ...NODE, cluster: "other" }],
])("sets a file aside, unchanged, with the message %j", async (message, content, node) => {
  const directory = await newStateDir();
  await mkdir(directory);
  await writeFile(stateFileIn(directory), content);
  const log = recordingLog();
  expect(await new StateFile(directory, node, createServices(log)).load()).toEqual([]);
  const names = await readdir(directory);
  expect(names).toEqual([expect.stringMatching(/^config\.state\.set-aside-\d+$/)]);
  expect(await readFile(`${directory}/${names[0]}`)).toEqual(content);
  expect(log.lines).toEqual([expect.stringContaining(`${message}; it is set aside`)]);
});

it("writes the same bytes as it read, for the owner alone", async () => {
  const directory = await newStateDir();
  const file = new StateFile(directory, NODE, createServices(recordingLog()));
  await file.load();
  await file.save(decodeState(whole, NODE));
  expect(await readFile(file.path)).toEqual(whole);
  expect(await readdir(directory)).toEqual(["config.state"]);
  expect([(await stat(directory)).mode & 0o777, (await stat(file.path)).mode & 0o777]).toEqual([0o700, 0o600]);
});

const TLS = "envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext";
const keyed = (private_key) => ({ common_tls_context: { tls_certificates: [{ private_key }] } });

it.each([
  ["an inline key", typed(TLS, keyed({ inline_string: "key" })), true],
  [
    "one in a TypedStruct",
    typed("xds.type.v3.TypedStruct", { type_url: `x/${TLS}`, value: keyed({ inline_string: "key" }) }),
    true,
  ],
  ["the name of a key file", typed(TLS, keyed({ filename: "key.pem" })), false],
  ["no key", typed(TLS, { sni: "a.test" }), false],
])("tells whether %s is a secret", (_name, typed_config, expected) => {
  const schema = new Schema();
  const type = "envoy.config.cluster.v3.Cluster";
  const bytes = schema.encode(
    type,
    schema.fromJson(type, { name: "a", transport_socket: { name: "tls", typed_config } }),
  );
  expect(withoutPause(holdsSecret(schema, type, bytes))).toBe(expected);
});
