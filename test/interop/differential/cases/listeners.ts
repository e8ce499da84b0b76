import { once } from "node:events";
import { makeAuthority } from "../../../support/certificates.ts";
import {
  ask,
  chainSaying,
  clientHello,
  connectionLimit,
  connectTls,
  globalLimit,
  httpInspector,
  inRecordsOf,
  presenting,
  tlsInspector,
} from "../../../support/listeners.ts";
import { connectTcp, halfOpenServer, proxyProtocolIn, readToEnd, tcpChain } from "../../../support/tcp.ts";
import type { Cases } from "../scenario.ts";

const certificate = await (await makeAuthority("ca")).issue("server", { dns: ["a.test"] });

const range = (cidr) => [{ address_prefix: cidr.split("/")[0], prefix_len: Number(cidr.split("/")[1]) }];
const chains = (matches, fields) => Object.entries(matches).map(([name, match]) => chainSaying(name, match, fields));
const runtime = (static_layer) => ({ layered_runtime: { layers: [{ name: "static", static_layer }] } });

const asking = (connect, result, before) => ({
  async run({ address }) {
    const socket = await connect(address);
    return ask(socket, before).finally(() => socket.destroy());
  },
  expect: { result },
});
const proxied = (ends, result) => asking(connectTcp, result, `PROXY TCP${ends.includes(":") ? 6 : 4} ${ends}\r\n`);
const secured = (options, result) => asking((address) => connectTls(address, options), result);

/** TCP chains, each to an upstream that says the chain's name. */
function naming(matches, listener) {
  const saying = (name) => ({
    server: () =>
      halfOpenServer((socket) =>
        socket
          .on("error", () => {})
          .resume()
          .end(name),
      ),
  });
  return {
    upstreams: Object.fromEntries(Object.keys(matches).map((name) => [name, saying(name)])),
    listener: {
      filter_chains: Object.entries(matches).map(([cluster, filter_chain_match]) =>
        tcpChain({ cluster }, { filter_chain_match }),
      ),
      ...listener,
    },
  };
}
const sending = (bytes, result) => ({
  async run({ address }) {
    const socket = await connectTcp(address);
    socket.write(bytes);
    return (await readToEnd(socket).finally(() => socket.destroy())).text;
  },
  expect: { result },
});

const hello = await clientHello({ servername: "a.test", ALPNProtocols: ["h2"] });
const longHello = await clientHello({ ALPNProtocols: ["a", "b", "c"].map((letter) => letter.repeat(250)) });
const brokenHello = Buffer.from(hello).fill(255, 43, 44);

const INSPECTED = {
  tls: { transport_protocol: "tls" },
  named: { server_names: ["a.test"] },
  http11: { application_protocols: ["http/1.1"] },
  http10: { application_protocols: ["http/1.0"] },
  h2c: { application_protocols: ["h2c"] },
  other: {},
};

const limited = (name, result, { before, bootstrap, ...listener }) => ({
  name,
  bootstrap,
  listener: { filter_chains: [chainSaying("in", {}, { before })], ...listener },
  requests: {
    "the second, third and ninth connection": {
      async run({ address }) {
        const sockets = [];
        const answers = [];
        while (sockets.length < 9) {
          sockets.push(await connectTcp(address));
          answers.push(await ask(sockets.at(-1)));
        }
        for (const socket of sockets) socket.destroy();
        return [answers[1], answers[2], answers[8]];
      },
      expect: { result },
    },
  },
});
const TWO = ["in", "closed", "closed"];
const SOME = ["in", "in", "closed"];
const ALL = ["in", "in", "in"];
/** Envoy counts its admin connections too, so this leaves room for a few. */
const RUNTIME_LIMIT = runtime({ "overload.global_downstream_max_connections": 8 });
const flag = { runtime_enabled: { default_value: true, runtime_key: "limit.on" } };

const judged = (name, verdict, ...filter_chains) => ({ name, verdict, listener: { filter_chains } });
const matching = (name, verdict, ...matches) => judged(name, verdict, ...chains({ ...matches }));

export default [
  {
    name: "chains by address",
    listener: {
      ...proxyProtocolIn(),
      filter_chains: chains({
        port: { destination_port: 81, prefix_ranges: range("10.0.0.0/8") },
        wide: { prefix_ranges: range("10.9.9.9/8") },
        narrow: { prefix_ranges: range("10.1.0.0/16"), source_ports: [7] },
        six: { prefix_ranges: range("2001:db8::/33") },
        direct: { destination_port: 82, direct_source_prefix_ranges: range("127.0.0.0/8") },
        source: { destination_port: 82, source_prefix_ranges: range("192.0.2.0/24") },
        local: { destination_port: 83, source_type: "SAME_IP_OR_LOOPBACK" },
        external: { destination_port: 83, source_type: "EXTERNAL" },
        sourceIp: { destination_port: 84, source_prefix_ranges: range("192.0.2.0/24") },
        sourcePort: { destination_port: 84, source_ports: [7] },
      }),
      default_filter_chain: chainSaying("default"),
    },
    requests: {
      "the port comes first": proxied("192.0.2.1 10.1.0.1 7 81", "port"),
      "no way back from a port": proxied("192.0.2.1 11.0.0.1 7 81", "default"),
      "the longest prefix": proxied("192.0.2.1 10.1.0.1 7 80", "narrow"),
      "no way back from a prefix": proxied("192.0.2.1 10.1.0.1 8 80", "default"),
      "a prefix with host bits": proxied("192.0.2.1 10.2.0.1 7 80", "wide"),
      "inside an IPv6 range": proxied("::2 2001:db8:7fff::1 7 80", "six"),
      "outside an IPv6 range": proxied("::2 2001:db8:8000::1 7 80", "default"),
      "the direct source before the source": proxied("192.0.2.1 11.0.0.1 7 82", "direct"),
      "the same IP": proxied("11.0.0.1 11.0.0.1 7 83", "local"),
      loopback: proxied("127.0.0.1 11.0.0.1 7 83", "local"),
      "elsewhere in 127/8": proxied("127.0.0.2 11.0.0.1 7 83", "external"),
      "the source IP before its port": proxied("192.0.2.1 11.0.0.1 7 84", "sourceIp"),
      "the source port": proxied("192.0.3.1 11.0.0.1 7 84", "sourcePort"),
    },
  },
  {
    name: "chains by hello",
    listener: {
      listener_filters: [tlsInspector()],
      filter_chains: [
        ...chains(
          {
            exact: { server_names: ["A.b.test"] },
            near: { server_names: ["*.b.test"] },
            far: { server_names: ["*.test"] },
            picky: { server_names: ["picky.test"], application_protocols: ["x"] },
            x: { transport_protocol: "tls", application_protocols: ["x"] },
            y: { transport_protocol: "tls", application_protocols: ["y"] },
            tls: { transport_protocol: "tls" },
          },
          presenting(certificate),
        ),
        chainSaying("plain", { transport_protocol: "raw_buffer" }),
      ],
    },
    requests: {
      "an exact name, in any case": secured({ servername: "a.B.test" }, "exact"),
      "the longest wildcard": secured({ servername: "c.d.b.test" }, "near"),
      "a wildcard needs a label": secured({ servername: "b.test" }, "far"),
      "no way back from a name": secured({ servername: "picky.test" }, "closed"),
      "the client's order of protocols": secured({ ALPNProtocols: ["z", "y", "x"] }, "y"),
      "no name": secured({}, "tls"),
      plaintext: asking(connectTcp, "plain"),
    },
  },
  {
    name: "inspectors",
    ...naming(INSPECTED, {
      listener_filters: [tlsInspector({ max_client_hello_size: 1000 }), httpInspector()],
      listener_filters_timeout: "0.5s",
    }),
    requests: {
      "a hello": sending(hello, "named"),
      "a hello in many records": sending(inRecordsOf(50, hello), "named"),
      "a broken hello": sending(brokenHello, "other"),
      "a hello that is too long": sending(longHello, ""),
      "half a hello": sending(hello.subarray(0, 100), ""),
      "HTTP/1.1": sending("GET /a HTTP/1.1\r\n", "http11"),
      "a bare line feed": sending("GET /a HTTP/1.1\n", "http11"),
      "HTTP/1.0": sending("POST /a HTTP/1.0\r\n", "http10"),
      "no version": sending("GET /a\r\n", "http10"),
      "an unknown method": sending("FROB /a HTTP/1.1\r\n", "http11"),
      "a method in lower case": sending("get /a HTTP/1.1\r\n", "http11"),
      "an absolute target": sending("GET http://a/ HTTP/1.1\r\n", "http11"),
      CONNECT: sending("CONNECT a:1 HTTP/1.1\r\n", "http11"),
      "another protocol's version": sending("GET /a RTSP/1.0\r\n", "other"),
      JSON: sending('{"a": 1}', "other"),
      "a mail greeting": sending("EHLO a.test\r\n", "other"),
      "a leading empty line": sending("\r\nGET /a HTTP/1.1\r\n", "other"),
      "HTTP/2": sending("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "h2c"),
      binary: sending("\x00\x01\x02\x03\x04\x05", "other"),
      "one word": sending("HELLO", ""),
    },
  },
  {
    name: "inspectors that give up",
    ...naming(INSPECTED, {
      listener_filters: [tlsInspector({ close_connection_on_client_hello_parsing_errors: true }), httpInspector()],
      listener_filters_timeout: "0.4s",
      continue_on_listener_filters_timeout: true,
    }),
    requests: {
      silence: sending("", "other"),
      "half a hello": sending(hello.subarray(0, 100), "other"),
      "a broken hello": sending(brokenHello, ""),
      plaintext: sending("GET /a HTTP/1.1\r\n", ""),
    },
  },
  {
    name: "a filter that is disabled by port",
    ...naming(INSPECTED, {
      listener_filters: [
        ...proxyProtocolIn().listener_filters,
        httpInspector({
          filter_disabled: {
            and_match: {
              rules: [
                { destination_port_range: { start: 80, end: 90 } },
                { not_match: { destination_port_range: { start: 85, end: 86 } } },
              ],
            },
          },
        }),
      ],
    }),
    requests: Object.fromEntries(
      Object.entries({ 80: "other", 85: "http11", 90: "http11" }).map(([port, result]) => [
        `port ${port}`,
        sending(`PROXY TCP4 192.0.2.1 192.0.2.2 7 ${port}\r\nGET / HTTP/1.1\r\n`, result),
      ]),
    ),
  },
  {
    name: "a handshake timeout",
    listener: {
      filter_chains: [chainSaying("in", {}, { ...presenting(certificate), transport_socket_connect_timeout: "0.5s" })],
    },
    requests: {
      silence: sending("", ""),
      "a name without an inspector": asking(async (address) => {
        const socket = connectTls(address, { servername: "a.test" });
        await once(socket, "secureConnect");
        return socket;
      }, "in"),
    },
  },
  { name: "no filters", listener: { filter_chains: [{}] }, requests: { closes: asking(connectTcp, "closed") } },
  limited("connection_limit", TWO, { before: [connectionLimit(2, { delay: "0.05s", ...flag })] }),
  limited("connection_limit switched off", ALL, {
    before: [connectionLimit(2, flag)],
    bootstrap: runtime({ "limit.on": false }),
  }),
  limited("a listener's limit", TWO, {
    bootstrap: runtime({ "envoy.resource_limits.listener.web.connection_limit": 2 }),
  }),
  limited("the runtime's global limit", SOME, { bootstrap: RUNTIME_LIMIT }),
  limited("the monitor's limit", TWO, { bootstrap: globalLimit(2) }),
  limited("the monitor's limit, over the runtime's", ALL, { bootstrap: { ...globalLimit(100), ...RUNTIME_LIMIT } }),
  limited("ignore_global_conn_limit", ALL, { bootstrap: globalLimit(2), ignore_global_conn_limit: true }),
  limited("bypass_overload_manager", SOME, {
    bootstrap: { ...globalLimit(2), ...RUNTIME_LIMIT },
    bypass_overload_manager: true,
  }),
  matching("the same match twice", "reject", {}, {}),
  matching("matches that share a name", "reject", { server_names: ["a", "b"] }, { server_names: ["b", "c"] }),
  matching("a name twice in a match", "reject", { server_names: ["a", "a"] }),
  matching(
    "one range in two spellings",
    "reject",
    { prefix_ranges: range("10.0.0.0/8") },
    { prefix_ranges: range("10.1.0.0/8") },
  ),
  matching("a partial wildcard", "reject", { server_names: ["a*.test"] }),
  matching("a range that is no address", "reject", { prefix_ranges: range("a/8") }),
  matching("address_suffix", "reject", { address_suffix: "1" }),
  matching("a name without an inspector", "accept", { server_names: ["a"] }),
  judged("no terminal filter", "reject", { filters: [connectionLimit(1)] }),
  judged("a filter after the terminal", "reject", { filters: [...chainSaying("in").filters, connectionLimit(1)] }),
  judged("a limit without a number", "reject", chainSaying("in", {}, { before: [connectionLimit()] })),
] satisfies Cases;
