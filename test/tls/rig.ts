import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createSecureServer } from "node:http2";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { makeAuthority } from "../support/certificates.ts";
import { listener, route, routeTable } from "../support/proxy.ts";

export const SPIFFE = "spiffe://mesh.test/ns/shop/sa/cart";
export const ca = await makeAuthority("root");
export const otherCa = await makeAuthority("other");
export const server = await ca.issue("server", {
  dns: ["backend.test", "*.wild.test", "localhost"],
  uri: [SPIFFE],
  ip: ["::1"],
});
export const client = await ca.issue("client");

/** Each reply says why the upstream failed, in `x-details`. */
export const web = listener({
  routes: routeTable("routes", [route("backend")], {
    response_headers_to_add: [{ header: { key: "x-details", value: "%RESPONSE_CODE_DETAILS%" } }],
  }),
});

/** Serves HTTP/1.1 and HTTP/2, and answers with what it knows of the connection. `/hold` waits in `held`. */
export async function startTlsBackend({ cert, key } = server, options = {}) {
  const sockets = [];
  const held = [];
  const requests = [];
  const backend = createSecureServer({ cert, key, allowHTTP1: true, ...options }, (request, response) => {
    const { socket } = request;
    const body = JSON.stringify({
      client: socket.getPeerCertificate().subject?.CN,
      sni: socket.servername,
      alpn: socket.alpnProtocol,
      version: socket.getProtocol(),
      cipher: socket.getCipher().name,
      port: socket.remotePort,
      resumed: socket.isSessionReused(),
    });
    requests.push(request.url);
    if (request.url === "/hold") held.push(() => response.end(body));
    else response.end(body);
  });
  backend.on("connection", (socket) => sockets.push(socket));
  await once(backend.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    backend.close();
    for (const socket of sockets) socket.destroy();
  });
  return { port: backend.address().port, sockets, held, requests };
}

export const MUTUAL = { ca: ca.cert, requestCert: true, rejectUnauthorized: true };

export const seenBy = async (proxy, request) => JSON.parse((await proxy.send(request)).body);

export async function temporaryFolder() {
  const folder = await mkdtemp(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rm(folder, { recursive: true }));
  return folder;
}
