// A client that makes its own load: `node caller.mjs KIND MODULE CONFIG`.
// It prints a port. A GET of /SECONDS makes calls for that long, and is answered with the figures.
import { createServer } from "node:http";

const IN_FLIGHT = 64;
const [kind, module, config] = process.argv.slice(2);
const { bootstrap, origin, path, reply } = JSON.parse(config);
const expected = Buffer.from(reply, "base64");

function requestsThrough(dispatcher, origin) {
  return async () => {
    const { statusCode, body } = await dispatcher.request({ origin, path, method: "GET" });
    if (statusCode !== 200) throw new Error(`status ${statusCode}`);
    return body.bytes();
  };
}

async function unaryCalls(options) {
  const { Client, credentials } = await import("@grpc/grpc-js");
  (await import(module)).register(options);
  const client = new Client("xds:///bench", credentials.createInsecure());
  const same = (bytes) => bytes;
  return () =>
    new Promise((resolve, reject) => {
      client.makeUnaryRequest(path, same, same, expected, (error, bytes) => (error ? reject(error) : resolve(bytes)));
    });
}

const KINDS = {
  undici: async () => requestsThrough(new (await import(module)).Agent(), origin),
  dispatcher: async () => requestsThrough(new (await import(module)).XdsDispatcher({ bootstrap }), "http://bench"),
  grpc: () => unaryCalls({ bootstrap }),
  "grpc-js-xds": () => {
    // It prefers a file to the text, and takes no options.
    delete process.env.GRPC_XDS_BOOTSTRAP;
    process.env.GRPC_XDS_BOOTSTRAP_CONFIG = JSON.stringify(bootstrap);
    return unaryCalls();
  },
};

const call = await KINDS[kind]();

async function load(seconds) {
  const latencies = [];
  const start = performance.now();
  async function loop() {
    for (let sent = performance.now(); sent < start + seconds * 1000; sent = performance.now()) {
      if (!expected.equals(await call())) throw new Error("a reply was wrong");
      latencies.push(performance.now() - sent);
    }
  }
  await Promise.all(Array.from({ length: IN_FLIGHT }, loop));
  const requests = latencies.length;
  const throughput = (requests / (performance.now() - start)) * 1000;
  return { requests, throughput, p99: Float64Array.from(latencies).sort()[Math.floor(requests * 0.99)] };
}

const server = createServer((request, response) =>
  load(Number(request.url.slice(1))).then(
    (result) => response.end(JSON.stringify(result)),
    (error) => response.writeHead(500).end(error.message),
  ),
);
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
// Dying of the signal would lose Node's profiles.
process.on("SIGINT", () => process.exit());
