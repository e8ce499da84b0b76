import { once } from "node:events";
import { Duplex } from "node:stream";
import tls from "node:tls";
import { TLS, tlsCertificate } from "./certificates.ts";
import { filter, listener, routeTable, typed } from "./config.ts";

const LISTENER_FILTERS = "envoy.extensions.filters.listener";

export const tlsInspector = (config, fields) =>
  filter("tls_inspector", `${LISTENER_FILTERS}.tls_inspector.v3.TlsInspector`, config, fields);

export const httpInspector = (fields) =>
  filter("http_inspector", `${LISTENER_FILTERS}.http_inspector.v3.HttpInspector`, {}, fields);

export const connectionLimit = (max_connections, fields) =>
  filter("limit", "envoy.extensions.filters.network.connection_limit.v3.ConnectionLimit", {
    stat_prefix: "limit",
    max_connections,
    ...fields,
  });

/** The field of a bootstrap that limits the connections of all listeners. */
export const globalLimit = (max_active_downstream_connections) => ({
  overload_manager: {
    resource_monitors: [
      filter(
        "envoy.resource_monitors.global_downstream_max_connections",
        "envoy.extensions.resource_monitors.downstream_connections.v3.DownstreamConnectionsConfig",
        { max_active_downstream_connections },
      ),
    ],
  },
});

/** A chain that answers every HTTP request with `body`. `before` lists the filters ahead of the connection manager. */
export function chainSaying(body, filter_chain_match, { before = [], ...fields } = {}) {
  const direct_response = { status: 200, body: { inline_string: body } };
  const routes = routeTable(body, [{ match: { prefix: "/" }, direct_response }]);
  return { filter_chain_match, filters: [...before, ...listener({ routes }).filter_chains[0].filters], ...fields };
}

/** The field of a chain that makes it speak TLS. */
export const terminating = (common_tls_context) => ({
  transport_socket: { name: "tls", typed_config: typed(`${TLS}.DownstreamTlsContext`, { common_tls_context }) },
});

export const presenting = (certificate) => terminating({ tls_certificates: [tlsCertificate(certificate)] });

/** The first record that a real client with these options sends. */
export async function clientHello(options) {
  const wire = new Duplex({ read() {}, write: (chunk) => wire.emit("hello", chunk) });
  const written = once(wire, "hello");
  const client = tls.connect({ socket: wire, ...options }).on("error", () => {});
  const [hello] = await written;
  client.destroy();
  return Buffer.from(hello);
}

/** The same handshake message, in records of at most `size` bytes. */
export function inRecordsOf(size, hello) {
  const records = [];
  for (let at = 5; at < hello.length; at += size) {
    const fragment = hello.subarray(at, at + size);
    records.push(Buffer.from([22, 3, 1, fragment.length >> 8, fragment.length & 255]), fragment);
  }
  return Buffer.concat(records);
}

/** Sends a request on an open socket, and gives the body of the answer, or "closed". */
export function ask(socket, before = "") {
  return new Promise((resolve) => {
    let text = "";
    const onData = (chunk) => {
      text += chunk;
      const body = text.split("\r\n\r\n")[1];
      if (body) finish(body);
    };
    const onClose = () => finish("closed");
    const finish = (result) => {
      socket.off("data", onData).off("end", onClose).off("close", onClose);
      resolve(result);
    };
    if (socket.destroyed || socket.readableEnded) onClose();
    else
      socket
        .on("data", onData)
        .on("end", onClose)
        .on("close", onClose)
        .write(`${before}GET / HTTP/1.1\r\nhost: a\r\n\r\n`);
  });
}

export const connectTls = (address, options) =>
  tls.connect({ ...address, rejectUnauthorized: false, ...options }).on("error", () => {});
