import { createSocket } from "node:dgram";
import { once } from "node:events";
import { loopback, typed } from "./config.ts";

const A = 1;
const AAAA = 28;
const SERVER_FAILURE = 2;
const NO_SUCH_NAME = 3;

/** IPv6 addresses are of the form `::N`. */
const bytesOf = (address) =>
  address.includes(":") ? [...Array(15).fill(0), Number(address.slice(2))] : address.split(".").map(Number);

function reply(query, server) {
  const labels = [];
  let end = 12;
  for (; query[end] > 0; end += query[end] + 1) labels.push(query.toString("latin1", end + 1, end + 1 + query[end]));
  const name = labels.join(".").toLowerCase();
  const type = query.readUInt16BE(end + 1);
  server.queries.push(name);
  const addresses = server.failing ? [] : server.names[name];
  const records = (addresses ?? [])
    .filter((address) => type === (address.includes(":") ? AAAA : A))
    .map(bytesOf)
    .map((bytes) => [0xc0, 12, 0, type, 0, 1, 0, 0, 0, server.ttl, 0, bytes.length, ...bytes]);
  const code = server.failing ? SERVER_FAILURE : addresses ? 0 : NO_SUCH_NAME;
  const header = [query[0], query[1], 0x85, 0x80 | code, 0, 1, 0, records.length, 0, 0, 0, 0];
  return Buffer.from([...header, ...query.subarray(12, end + 5), ...records.flat()]);
}

/** A name server on loopback. `names`, `ttl` and `failing` may be changed; `resolver` points a cluster at it. */
export async function startDnsServer(names) {
  const socket = createSocket("udp4").unref();
  await once(socket.bind(0, "127.0.0.1"), "listening");
  const { port } = socket.address();
  const resolver = {
    name: "envoy.network.dns_resolver.cares",
    typed_config: typed("envoy.extensions.network.dns_resolver.cares.v3.CaresDnsResolverConfig", {
      resolvers: [loopback(port)],
      dns_resolver_options: { no_default_search_domain: true },
    }),
  };
  const server = { names, ttl: 0, failing: false, queries: [], port, resolver, close: () => void socket.close() };
  socket.on("message", (query, from) => socket.send(reply(query, server), from.port, from.address));
  return server;
}
