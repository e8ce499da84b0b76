import { Client, credentials, Metadata, Server, ServerCredentials } from "@grpc/grpc-js";
import { onTestFinished } from "vitest";
import { AdsServer } from "../../src/control-plane/ads-server.ts";
import { register } from "../../src/grpc.ts";
import { assignment, edsCluster, listener, resource, route, routeTable } from "../support/config.ts";

const same = (bytes) => bytes;
const toBytes = (value) => Buffer.from(value);
const KINDS = { unary: [false, false], upload: [true, false], download: [false, true], chat: [true, true] };

const apiListener = ({ routes = [route("app")], ...fields } = {}) => ({
  name: "orders",
  api_listener: {
    api_listener: listener({ routes: routeTable("routes", routes), ...fields }).filter_chains[0].filters[0]
      .typed_config,
  },
});

/** The listener `orders`, and the cluster `app`, which says nothing of HTTP/2. */
export const mesh = (ports, { cluster, ...fields } = {}) => [
  resource.listener(apiListener(fields)),
  resource.cluster(edsCluster("app", cluster)),
  resource.endpoints(assignment("app", ports)),
];

export const grpcBootstrap = (port) => ({
  node: { id: "test" },
  xds_servers: [{ server_uri: `127.0.0.1:${port}`, channel_creds: [{ type: "insecure" }] }],
});

/** A gRPC server of raw bytes. Its unary method echoes unless it is given, and `calls` lists each call's metadata. */
export async function startService(handlers = {}, { port = 0, security = ServerCredentials.createInsecure() } = {}) {
  const server = new Server();
  const calls = [];
  for (const [name, handler] of Object.entries({ unary: (call, done) => done(null, call.request), ...handlers })) {
    const [requestStream, responseStream] = KINDS[name];
    const method = { path: `/t/${name}`, requestStream, responseStream };
    server.addService(
      { [name]: { ...method, requestDeserialize: same, responseSerialize: toBytes } },
      {
        [name]: (call, done) => {
          calls.push(call.metadata.getMap());
          handler(call, done);
        },
      },
    );
  }
  const bound = await new Promise((resolve, reject) =>
    server.bindAsync(`127.0.0.1:${port}`, security, (error, at) => (error ? reject(error) : resolve(at))),
  );
  onTestFinished(() => server.forceShutdown());
  return { server, port: bound, calls };
}

export function metadata(fields = {}, options = {}) {
  const made = new Metadata(options);
  for (const [name, values] of Object.entries(fields)) for (const value of [values].flat()) made.add(name, value);
  return made;
}

export function connect({ target = "xds:///orders", security = credentials.createInsecure(), ...options } = {}) {
  const client = new Client(target, security, options);
  onTestFinished(() => client.close());
  return {
    client,
    /** Resolves to the status, with `reply`, `headers` and `peer`. */
    unary: (message = "hello", sent = metadata(), callOptions = {}) =>
      new Promise((resolve) => {
        const seen = {};
        const call = client.makeUnaryRequest("/t/unary", toBytes, String, message, sent, callOptions, (_, reply) => {
          seen.reply = reply;
        });
        call.on("metadata", (headers) => Object.assign(seen, { headers }));
        call.on("status", (status) => resolve({ ...status, ...seen, peer: call.getPeer() }));
      }),
    upload: (done, sent = metadata()) => client.makeClientStreamRequest("/t/upload", toBytes, String, sent, done),
    download: () => client.makeServerStreamRequest("/t/download", toBytes, same, ""),
    chat: () => client.makeBidiStreamRequest("/t/chat", toBytes, String),
  };
}

export async function join(resources, options) {
  const control = await AdsServer.start({});
  onTestFinished(() => control.close());
  control.set(resources);
  const registration = register({ bootstrap: grpcBootstrap(control.port), logLevel: "error", ...options });
  onTestFinished(() => registration.close());
  return { control, registration };
}

export async function startRig(handlers, config, channel) {
  const service = await startService(handlers);
  return { ...service, ...(await join(mesh([service.port], config))), ...connect(channel) };
}
