// A program that joins the mesh from the inside: `node caller.mjs KIND MODULE BOOTSTRAP`.
// It prints a port. Each POST to it describes one call to "orders", and is answered with the outcome.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";

const [kind, module, bootstrap] = process.argv.slice(2);

async function throughFetch() {
  const { XdsDispatcher } = await import(module);
  const dispatcher = new XdsDispatcher({ bootstrap: JSON.parse(bootstrap) });
  return async ({ path, headers, body }) => {
    try {
      const response = await fetch(`http://orders${path}`, { dispatcher, method: "POST", headers, body });
      return { status: response.status, text: await response.text() };
    } catch (error) {
      return { status: "rejected", text: (error.cause ?? error).message };
    }
  };
}

async function throughGrpc(options) {
  const { Client, Metadata, credentials, status } = await import("@grpc/grpc-js");
  const { register } = await import(module);
  register(options);
  const client = new Client("xds:///orders", credentials.createInsecure());
  return ({ path, headers, body }) =>
    new Promise((resolve) => {
      client.makeUnaryRequest(path, Buffer.from, String, body, Metadata.fromHttp2Headers(headers), (error, text) =>
        resolve(error ? { status: status[error.code], text: error.details } : { status: "OK", text }),
      );
    });
}

const KINDS = {
  undici: throughFetch,
  grpc: () => throughGrpc({ bootstrap: JSON.parse(bootstrap) }),
  "grpc-js-xds": () => {
    // It prefers a file to the text, and takes no options.
    delete process.env.GRPC_XDS_BOOTSTRAP;
    process.env.GRPC_XDS_BOOTSTRAP_CONFIG = bootstrap;
    return throughGrpc();
  },
};

const call = await KINDS[kind]();
const server = createServer(async (request, response) => response.end(JSON.stringify(await call(await json(request)))));
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
