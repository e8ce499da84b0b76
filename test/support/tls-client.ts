import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { connect } from "node:tls";

/** Accepts any server. `sessions` collects what the server offers for resumption. */
export async function connectTls(options) {
  const sessions = [];
  const socket = connect({ host: "127.0.0.1", rejectUnauthorized: false, ...options });
  socket.on("session", (session) => sessions.push(session)).on("error", () => {});
  await once(socket, "secureConnect");
  return Object.assign(socket, { sessions });
}

/** One HTTP/1.1 request, which leaves the socket open. */
export function requestOver(socket, { headers, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const all = { host: "example.test", connection: "keep-alive", ...headers };
    request({ createConnection: () => socket, headers: all, ...options }, (response) => {
      text(response).then((body) => resolve({ status: response.statusCode, headers: response.headers, body }), reject);
    })
      .on("error", reject)
      .end();
  });
}

/** One request on a connection of its own, with what the handshake settled. The status may be "refused". */
export async function sendTls(options, request) {
  let socket;
  try {
    socket = await connectTls(options);
    const handshake = {
      server: socket.getPeerCertificate().subject?.CN,
      alpn: socket.alpnProtocol,
      version: socket.getProtocol(),
      resumed: socket.isSessionReused(),
    };
    return { ...(await requestOver(socket, request)), handshake, session: socket.sessions.at(-1) };
  } catch {
    return { status: "refused", session: socket?.sessions.at(-1) };
  } finally {
    socket?.destroy();
  }
}
