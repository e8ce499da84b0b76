import { mkdir, rename, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { clientStatus } from "../../src/admin/client-status.ts";
import { sanMatcher, TLS, tlsCertificate, trusting, upstreamTls } from "../support/certificates.ts";
import {
  ADS,
  cluster,
  resource,
  startDynamicProxy,
  startTestProxy,
  staticBootstrap,
  typed,
  until,
} from "../support/proxy.ts";
import { ca, client, MUTUAL, otherCa, SPIFFE, seenBy, server, startTlsBackend, temporaryFolder, web } from "./rig.ts";

const renewed = await ca.issue("renewed");
const MARKER = "marker-of-a-private-key";

const sds = (name, fields) => ({ name, sds_config: { ...ADS, ...fields } });
const identity = (tls_certificate) => typed(`${TLS}.Secret`, { name: "identity", tls_certificate });
const roots = (validation_context) => typed(`${TLS}.Secret`, { name: "roots", validation_context });
const config = (port, context, fields) => [
  resource.listener(web),
  resource.cluster(cluster("backend", [port], { ...upstreamTls(context), ...fields })),
];
const withIdentity = { tls_certificate_sds_secret_configs: [sds("identity")] };
const combined = (uri) => ({
  combined_validation_context: {
    default_validation_context: sanMatcher("URI", { exact: uri }),
    validation_context_sds_secret_config: sds("roots"),
  },
});
const dump = async (proxy, section) =>
  JSON.parse((await proxy.admin("/config_dump")).body).configs.find((each) => each["@type"].includes(section));
const nackOf = (proxy) =>
  until(() => proxy.server.requests.find((request) => request.error_detail)?.error_detail.message);

test("a cluster warms until its secrets arrive", async () => {
  const backend = await startTlsBackend(server, MUTUAL);
  const base = [...config(backend.port, { ...withIdentity, ...combined(SPIFFE) }), roots(trusting(ca))];
  const proxy = await startDynamicProxy(base, { wait: false });
  await until(async () => (await dump(proxy, "Secrets")).dynamic_active_secrets);
  expect((await dump(proxy, "Secrets")).dynamic_warming_secrets).toMatchObject([{ name: "identity" }]);
  expect((await dump(proxy, "Clusters")).dynamic_warming_clusters).toHaveLength(1);
  expect((await proxy.admin("/init_dump")).body).toContain("identity");
  proxy.server.set([...base, identity(tlsCertificate(client))]);
  await proxy.ready;
  expect(await seenBy(proxy)).toMatchObject({ client: "client" });
});

test("once the wait for a secret is over, requests fail until it comes", async () => {
  const backend = await startTlsBackend();
  const base = config(backend.port, {
    validation_context_sds_secret_config: sds("roots", { initial_fetch_timeout: "0.05s" }),
  });
  const proxy = await startDynamicProxy(base);
  expect((await proxy.send()).headers["x-details"]).toContain("Secret_is_not_supplied_by_SDS");
  expect(backend.requests).toEqual([]);
  proxy.server.set([...base, roots(trusting(ca))]);
  await until(async () => (await proxy.send()).status === 200);
});

test("a rotated certificate is used by new connections, and drops none", async () => {
  const backend = await startTlsBackend(server, MUTUAL);
  const base = config(backend.port, withIdentity);
  const proxy = await startDynamicProxy([...base, identity(tlsCertificate(client))]);
  const held = seenBy(proxy, { path: "/hold" });
  await until(() => backend.held.length === 1);
  proxy.server.set([...base, identity(tlsCertificate(renewed))]);
  await until(async () => (await proxy.admin("/config_dump")).body.includes(renewed.cert.split("\n")[1]));
  expect(await seenBy(proxy)).toMatchObject({ client: "renewed" });
  backend.held[0]();
  expect(await held).toMatchObject({ client: "client" });
  expect(backend.sockets.map((socket) => socket.destroyed)).toEqual([false, false]);
});

test("connections outlive a change to their cluster, unless it is to TLS", async () => {
  const { port } = await startTlsBackend();
  const proxy = await startDynamicProxy([...config(port, combined(SPIFFE)), roots(trusting(ca))]);
  const before = await seenBy(proxy);
  const change = async (uri, connect_timeout) => {
    proxy.server.set([...config(port, combined(uri), { connect_timeout }), roots(trusting(ca))]);
    const active = async () => (await dump(proxy, "Clusters")).dynamic_active_clusters[0].cluster;
    await until(async () => (await active()).connect_timeout === connect_timeout);
  };
  await change(SPIFFE, "7s");
  expect((await seenBy(proxy)).port).toBe(before.port);
  await change("spiffe://mesh.test/other", "8s");
  expect((await proxy.send()).headers["x-details"]).toContain("SAN");
});

test.each([
  [identity(tlsCertificate({ ...client, key: MARKER })), 'Secret "identity": tls_certificate.private_key: is not'],
  [identity(tlsCertificate({ ...client, cert: MARKER })), "tls_certificate.certificate_chain: holds no certificate"],
  [{ ...roots(trusting(otherCa)), name: "identity" }, 'Secret "identity": must hold a tls_certificate'],
  [roots({}), 'Secret "roots": needs trusted_ca'],
])("a bad secret is rejected without its content, and the last good one stays (%#)", async (bad, message) => {
  const backend = await startTlsBackend(server, MUTUAL);
  const base = config(backend.port, { ...withIdentity, ...combined(SPIFFE) });
  const good = [identity(tlsCertificate(client)), roots(trusting(ca))];
  const proxy = await startDynamicProxy([...base, ...good]);
  proxy.server.set([...base, ...good.map((secret) => (secret.name === bad.name ? bad : secret))]);
  const nack = await nackOf(proxy);
  expect(nack).toContain(message);
  expect([nack, proxy.logs, (await proxy.admin("/config_dump")).body].join()).not.toContain(MARKER);
  expect(await seenBy(proxy)).toMatchObject({ client: "client" });
});

test("dumps and CSDS list static and dynamic secrets without their keys", async () => {
  const { port } = await startTlsBackend(server, MUTUAL);
  const marked = tlsCertificate({ ...client, key: `${MARKER}\n${client.key}` });
  const reference = upstreamTls({ tls_certificate_sds_secret_configs: [{ name: "identity" }] });
  const bootstrap = staticBootstrap([web], [cluster("backend", [port], reference)]);
  bootstrap.static_resources.secrets = [{ name: "identity", tls_certificate: marked }];
  for (const [proxy, field] of [
    [await startTestProxy(bootstrap), "static_secrets"],
    [await startDynamicProxy([...config(port, withIdentity), identity(marked)]), "dynamic_active_secrets"],
  ]) {
    expect(await seenBy(proxy)).toMatchObject({ client: "client" });
    expect((await dump(proxy, "Secrets"))[field]).toMatchObject([
      { name: "identity", secret: { tls_certificate: tlsCertificate({ ...client, key: "[redacted]" }) } },
    ]);
    expect((await proxy.admin("/config_dump")).body).not.toContain(MARKER);
    const [{ generic_xds_configs }] = (await clientStatus(proxy.view, {}, () => false)).config;
    const status = Buffer.from(generic_xds_configs.find(({ name }) => name === "identity").xds_config.value).toString();
    expect([status.includes("[redacted]"), status.includes(MARKER)]).toEqual([true, false]);
  }
});

test("a secret's files are read again when its watched directory changes", async () => {
  const folder = await temporaryFolder();
  const publish = async (name, { cert, key }) => {
    await mkdir(join(folder, name));
    await writeFile(join(folder, name, "cert"), cert);
    await writeFile(join(folder, name, "key"), key);
    await symlink(name, join(folder, "next"));
    await rename(join(folder, "next"), join(folder, "current"));
  };
  await publish("first", client);
  const { port } = await startTlsBackend(server, MUTUAL);
  const proxy = await startDynamicProxy([
    ...config(port, withIdentity, { max_requests_per_connection: 1 }),
    identity({
      certificate_chain: { filename: join(folder, "current/cert") },
      private_key: { filename: join(folder, "current/key") },
      watched_directory: { path: folder },
    }),
  ]);
  await publish("broken", { ...renewed, key: client.key });
  await until(() => proxy.logs.some((line) => line.includes("keeps its last good content")));
  expect(await seenBy(proxy)).toMatchObject({ client: "client" });
  await publish("second", renewed);
  await until(async () => (await seenBy(proxy)).client === "renewed");
});
