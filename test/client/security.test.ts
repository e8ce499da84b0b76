import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createSecureServer } from "node:http2";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { createServer as createTlsServer } from "node:tls";
import { Client, credentials } from "@grpc/grpc-js";
import { describe, expect, onTestFinished, test } from "vitest";
import { XdsDispatcher } from "../../src/client/undici/xds-dispatcher.ts";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { register, XdsChannelCredentials } from "../../src/grpc.ts";
import { upstreamTls } from "../support/certificates.ts";
import { cluster, listener, resource, route, routeTable } from "../support/config.ts";
import { until } from "../support/until.ts";
import { ca, client, MUTUAL, otherCa, SPIFFE, server, temporaryFolder } from "../tls/rig.ts";

const CLUSTER = "envoy.config.cluster.v3.Cluster";
const INSTANCE = { instance_name: "default", certificate_name: "default" };
const same = (bytes) => bytes;

const current = (san = SPIFFE, instance = INSTANCE) => ({
  tls_certificate_provider_instance: instance,
  validation_context: { ca_certificate_provider_instance: instance, match_subject_alt_names: [{ exact: san }] },
});

const deprecated = (san = SPIFFE) => ({
  tls_certificate_certificate_provider_instance: INSTANCE,
  combined_validation_context: {
    default_validation_context: { match_subject_alt_names: [{ exact: san }] },
    validation_context_certificate_provider_instance: INSTANCE,
  },
});

const mixed = () => ({
  ...deprecated(),
  tls_certificate_provider_instance: INSTANCE,
  tls_certificate_certificate_provider_instance: { instance_name: "superseded" },
});

/** Each door gives a function that makes one call to "orders", and resolves to the reply's text. */
const DOORS = {
  undici(options) {
    const dispatcher = new XdsDispatcher(options);
    onTestFinished(() => dispatcher.destroy());
    return async () => {
      const { statusCode, body } = await dispatcher.request({ origin: "http://orders", path: "/", method: "GET" });
      const text = await body.text();
      if (statusCode !== 200) throw new Error(text);
      return text;
    };
  },
  grpc(options) {
    const registration = register(options);
    const stub = new Client("xds:///orders", new XdsChannelCredentials(credentials.createInsecure()));
    onTestFinished(() => {
      stub.close();
      return registration.close();
    });
    return () =>
      new Promise((resolve, reject) => {
        const done = (error, reply) => (error ? reject(error) : resolve(reply));
        stub.makeUnaryRequest("/shop.Orders/Get", same, String, Buffer.alloc(0), done);
      });
  },
};

async function listening(netServer, ...address) {
  const sockets = [];
  netServer.on("connection", (socket) => sockets.push(socket));
  await once(netServer.listen(...(address.length > 0 ? address : [0, "127.0.0.1"])), "listening");
  const hangUp = () => {
    for (const socket of sockets.splice(0)) socket.destroy();
  };
  onTestFinished(() => {
    netServer.close();
    hangUp();
  });
  return { port: netServer.address().port, hangUp };
}

/** Demands a client certificate, and answers with its own label and the client's name. */
function startBackend(label = "hello") {
  const backend = createSecureServer({ cert: server.cert, key: server.key, allowHTTP1: true, ...MUTUAL });
  backend.on("request", (request, response) => {
    const text = `${label} ${request.socket.getPeerCertificate().subject.CN}`;
    if (request.method === "GET") return response.end(text);
    request.resume();
    response.setHeader("content-type", "application/grpc");
    response.addTrailers({ "grpc-status": "0" });
    response.end(Buffer.concat([Buffer.of(0, 0, 0, 0, text.length), Buffer.from(text)]));
  });
  return listening(backend);
}

async function startPlane(backend, tls = current(), name = "orders") {
  const plane = await AdsServer.start();
  onTestFinished(() => plane.close());
  const manager = listener({ routes: routeTable("routes", [route("backend")]) }).filter_chains[0].filters[0];
  plane.set([
    resource.listener({ name, api_listener: { api_listener: manager.typed_config } }),
    resource.cluster(cluster("backend", [backend.port], upstreamTls(tls))),
  ]);
  return plane;
}

const relayTo = (plane) => (socket) => {
  const onward = connect(plane.port, "127.0.0.1").on("error", () => socket.destroy());
  socket.on("error", () => {}).on("close", () => onward.destroy());
  socket.pipe(onward).pipe(socket);
};

const serverAt = ({ port }, fields) => ({
  server_uri: `127.0.0.1:${port}`,
  channel_creds: [{ type: "insecure" }],
  ...fields,
});

async function certificateFiles(roots = ca) {
  const folder = await temporaryFolder();
  const config = {
    certificate_file: join(folder, "cert.pem"),
    private_key_file: join(folder, "key.pem"),
    ca_certificate_file: join(folder, "roots.pem"),
    refresh_interval: "0.02s",
  };
  writeFileSync(config.certificate_file, client.cert);
  writeFileSync(config.private_key_file, client.key);
  writeFileSync(config.ca_certificate_file, roots.cert);
  return config;
}

describe.each(Object.entries(DOORS))("through %s", (_, door) => {
  const open = (xds_servers, config, fields) => {
    const certificate_providers = { default: { plugin_name: "file_watcher", config } };
    return door({ logLevel: "error", bootstrap: { node: { id: "a" }, xds_servers, certificate_providers, ...fields } });
  };

  test.each(Object.entries({ current, deprecated, mixed }))("mTLS works with %s fields", async (_, fields) => {
    const plane = await startPlane(await startBackend(), fields());
    expect(await open([serverAt(plane)], await certificateFiles())()).toBe("hello client");
  });

  test.each([
    ["another name", current("spiffe://other"), ca],
    ["another name, in the deprecated fields", deprecated("spiffe://other"), ca],
    ["another CA", current(), otherCa],
  ])("a server is refused for %s", async (_, tls, roots) => {
    const plane = await startPlane(await startBackend(), tls);
    await expect(open([serverAt(plane)], await certificateFiles(roots))()).rejects.toThrow(/upstream connect error/);
  });

  test.each([
    [current(SPIFFE, { instance_name: "nobody" }), 'instance_name: the certificate provider "nobody" is not among'],
    [{ combined_validation_context: { default_validation_context: {} } }, "sds_secret_config: is required"],
    [{ tls_certificate_provider_instance: INSTANCE }, "needs a ca_certificate_provider_instance"],
  ])("NACKs %j", async (tls, message) => {
    const plane = await startPlane(await startBackend(), tls);
    await expect(open([serverAt(plane)], await certificateFiles())()).rejects.toThrow();
    expect((await plane.answered(CLUSTER)).error).toContain(message);
  });

  test("new connections take a rotated certificate", async () => {
    const [backend, files, next] = [await startBackend(), await certificateFiles(), await ca.issue("next")];
    const call = open([serverAt(await startPlane(backend))], files);
    expect(await call()).toBe("hello client");
    writeFileSync(files.certificate_file, next.cert);
    writeFileSync(files.private_key_file, next.key);
    await until(async () => {
      backend.hangUp();
      return (await call().catch(() => call())) === "hello next";
    });
  });

  test("falls back to a delta server, and returns to the primary", async () => {
    const [primary, backup] = [
      await startPlane(await startBackend("one")),
      await startPlane(await startBackend("two")),
    ];
    let up = false;
    const gate = await listening(createServer((socket) => (up ? relayTo(primary)(socket) : socket.destroy())));
    const call = open([serverAt(gate), serverAt(backup, { server_features: ["delta_xds"] })], await certificateFiles());
    expect(await call()).toBe("two client");
    expect(backup.deltaRequests).not.toEqual([]);
    up = true;
    await until(async () => (await call()) === "one client");
  });

  test("the template names the listener", async () => {
    const plane = await startPlane(await startBackend(), current(), "client/orders");
    const fields = { client_default_listener_resource_name_template: "client/%s" };
    expect(await open([serverAt(plane)], await certificateFiles(), fields)()).toBe("hello client");
  });

  test("reaches a control plane by a Unix socket", async () => {
    const path = join(await temporaryFolder(), "XDS");
    await listening(createServer(relayTo(await startPlane(await startBackend()))), path);
    const call = open([serverAt({}, { server_uri: `unix://${path}` })], await certificateFiles());
    expect(await call()).toBe("hello client");
  });

  test("reaches a control plane by mTLS", async () => {
    const [plane, config] = [await startPlane(await startBackend()), await certificateFiles()];
    const options = { cert: server.cert, key: server.key, ALPNProtocols: ["h2"], ...MUTUAL };
    const { port } = await listening(createTlsServer(options, relayTo(plane)));
    const call = open([{ server_uri: `localhost:${port}`, channel_creds: [{ type: "tls", config }] }], config);
    expect(await call()).toBe("hello client");
  });
});
