import { once } from "node:events";
import net from "node:net";
import { filter, typed } from "./config.ts";

export const tcpChain = (config, fields) => ({
  filters: [filter("tcp", "envoy.extensions.filters.network.tcp_proxy.v3.TcpProxy", { stat_prefix: "tcp", ...config })],
  ...fields,
});

/** The field of a listener that makes it read a PROXY header. */
export const proxyProtocolIn = (config) => ({
  listener_filters: [
    filter("proxy_protocol", "envoy.extensions.filters.listener.proxy_protocol.v3.ProxyProtocol", config),
  ],
});

const RAW = { name: "raw", typed_config: typed("envoy.extensions.transport_sockets.raw_buffer.v3.RawBuffer") };

/** The field of a cluster that makes it send a PROXY header. */
export const proxyProtocolOut = (config, transport_socket = RAW) => ({
  transport_socket: filter(
    "envoy.transport_sockets.upstream_proxy_protocol",
    "envoy.extensions.transport_sockets.proxy_protocol.v3.ProxyProtocolUpstreamTransport",
    { config, transport_socket },
  ),
});

export const V1 = "PROXY TCP4 192.0.2.1 198.51.100.2 1111 2222\r\n";

/** A version 2 header as latin1, from its command, its family and what follows its length, in hex. */
export function v2(command, family, ...rest) {
  const body = rest.join("");
  const length = (body.length / 2).toString(16).padStart(4, "0");
  return Buffer.from(`0d0a0d0a000d0a515549540a${command}${family}${length}${body}`, "hex").toString("latin1");
}

/** The addresses and ports of `V1`. */
export const V2_ADDRESSES = "c0000201c6336402045708ae";

export async function connectTcp(address) {
  const socket = net.connect({ ...address, allowHalfOpen: true, noDelay: true }).on("error", () => {});
  await once(socket, "connect");
  return socket;
}

/** All that a socket receives, as latin1, and how that came to an end. */
export function readToEnd(socket) {
  return new Promise((resolve) => {
    let text = "";
    socket.on("data", (chunk) => {
      text += chunk.toString("latin1");
    });
    socket.on("end", () => resolve({ text, ending: "end" })).on("error", () => resolve({ text, ending: "reset" }));
    socket.resume();
  });
}

/** Sends the text and an end, and gives all that comes back. */
export async function converse(address, text) {
  const socket = net.connect({ ...address, allowHalfOpen: true });
  const received = await readToEnd(socket.end(text, "latin1"));
  socket.destroy();
  return received.text;
}

export const halfOpenServer = (onConnection) => net.createServer({ allowHalfOpen: true }, onConnection);
