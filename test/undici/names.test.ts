import { Agent } from "undici";
import { expect, onTestFinished, test } from "vitest";
import { trusting, upstreamTls } from "../support/certificates.ts";
import { closedPort, cluster, resource, startBackend, until } from "../support/proxy.ts";
import { ca, startTlsBackend } from "../tls/rig.ts";
import { bootstrapFor, dispatcherFor, get, joinMesh, orders, startControlPlane, textOf } from "./rig.ts";

test("an unknown name fails, and is not looked up", async () => {
  const backend = await startBackend();
  const dispatcher = await joinMesh(orders(backend.port), { resourceTimeoutMs: 200 });
  const name = `localhost:${backend.port}`;
  const { cause } = await fetch(`http://${name}/`, { dispatcher }).catch((error) => error);
  expect(cause).toBeInstanceOf(Error);
  expect(cause.message).toMatch(new RegExp(`listener.*${name}`, "i"));
  expect(backend.requests).toEqual([]);
});

test.each(["true", "a dispatcher"])("fallback as %s takes only the names with no listener", async (kind) => {
  const inside = await startBackend();
  const routed = await startBackend((_seen, response) => response.end("through the mesh"));
  const outside = await startBackend((seen, response) => response.end(`outside ${seen.body}`));
  const agent = new Agent();
  onTestFinished(() => agent.destroy());
  const resources = orders(routed.port, { name: `127.0.0.1:${inside.port}` });
  const dispatcher = await joinMesh(resources, { fallback: kind === "true" || agent, resourceTimeoutMs: 200 });
  const response = await fetch(`http://127.0.0.1:${outside.port}/`, { dispatcher, method: "POST", body: "sent" });
  expect(await response.text()).toBe("outside sent");
  await until(
    async () => (await textOf(dispatcher, { origin: `http://127.0.0.1:${inside.port}` })) === "through the mesh",
  );
});

test("a listener that was rejected is no reason to fall back", async () => {
  const backend = await startBackend();
  const name = `127.0.0.1:${backend.port}`;
  const dispatcher = await joinMesh(orders(backend.port, { name, filters: [{ name: "unknown" }] }), { fallback: true });
  await expect(get(dispatcher, { origin: `http://${name}` })).rejects.toThrow("was rejected");
  expect(backend.requests).toEqual([]);
});

test("a caller that loops on a local reply does not stall config", async () => {
  const backend = await startBackend();
  const server = await startControlPlane(orders(backend.port));
  const dispatcher = dispatcherFor(server.port);
  const call = async () => (await get(dispatcher, { origin: "https://orders" })).body.text();
  expect(await call()).toContain("without TLS");
  const [, clusterResource] = orders(backend.port);
  server.set([clusterResource]);
  let failure = "";
  for (let count = 0; count < 100_000 && !failure; count++) failure = await call().then(() => "", String);
  expect(failure).toContain('Listener "orders" does not exist');
});

test("a request waits for a control plane that starts late", async () => {
  const backend = await startBackend();
  const port = await closedPort();
  const dispatcher = dispatcherFor(port);
  const patient = textOf(dispatcher);
  await expect(get(dispatcher, { headersTimeout: 50 })).rejects.toThrow('waiting for the config of "orders"');
  await expect(fetch("http://orders/", { dispatcher, signal: AbortSignal.timeout(20) })).rejects.toMatchObject({
    name: "TimeoutError",
  });
  await startControlPlane(orders(backend.port), port);
  expect(await patient).toBe("ok");
  expect(backend.requests).toHaveLength(1);
});

test("an unreachable control plane is named, and is no reason to fall back", async () => {
  const backend = await startBackend();
  const port = await closedPort();
  const dispatcher = dispatcherFor(port, { fallback: true, configTimeoutMs: 50 });
  const origin = `http://127.0.0.1:${backend.port}`;
  await until(async () => (await get(dispatcher, { origin }).catch((error) => error)).message.includes(`:${port}`));
  expect(backend.requests).toEqual([]);
});

test("an https URL is not sent in plaintext", async () => {
  const backend = await startBackend();
  const response = await fetch("https://orders/", { dispatcher: await joinMesh(orders(backend.port)) });
  expect(response.status).toBe(503);
  expect(await response.text()).toContain('cluster "backend" would carry it without TLS');
  expect(backend.requests).toEqual([]);
});

test("an https URL goes to a cluster with TLS, and not to a mirror without", async () => {
  const secure = await startTlsBackend();
  const mirror = await startBackend();
  const dispatcher = await joinMesh([
    ...orders(secure.port, {
      action: { request_mirror_policies: [{ cluster: "mirror" }] },
      clusterFields: upstreamTls({ validation_context: trusting(ca) }),
    }),
    resource.cluster(cluster("mirror", [mirror.port])),
  ]);
  expect((await get(dispatcher, { origin: "https://orders", path: "/secret" })).statusCode).toBe(200);
  await get(dispatcher, { path: "/open" });
  await until(() => mirror.requests.some(({ path }) => path === "/open"));
  expect(mirror.requests).toHaveLength(1);
});

test("a client of Istio's gRPC generator names a listener with the URL's default port", async () => {
  const backend = await startBackend();
  const server = await startControlPlane(orders(backend.port, { name: "orders:80" }));
  const bootstrap = { ...bootstrapFor(server.port), node: { id: "test", metadata: { GENERATOR: "grpc" } } };
  const dispatcher = dispatcherFor(server.port, { bootstrap });
  expect(await textOf(dispatcher)).toBe("ok");
  expect(backend.requests[0].headers.host).toBe("orders");
  const impatient = dispatcherFor(server.port, { bootstrap, resourceTimeoutMs: 50 });
  await expect(get(impatient, { origin: "https://orders" })).rejects.toThrow('"orders:443"');
  await expect(get(impatient, { origin: "http://orders:81" })).rejects.toThrow('"orders:81"');
});
