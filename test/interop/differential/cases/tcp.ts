import { once } from "node:events";
import { cluster, loopback } from "../../../support/config.ts";
import {
  connectTcp,
  converse,
  halfOpenServer,
  proxyProtocolIn,
  proxyProtocolOut,
  readToEnd,
  tcpChain,
  V1,
  V2_ADDRESSES,
  v2,
} from "../../../support/tcp.ts";
import type { Cases } from "../scenario.ts";

const tcp = (config, fields) => ({ filter_chains: [tcpChain({ cluster: "backend", ...config })], ...fields });
const named = (name) => ({ server: () => halfOpenServer((socket) => socket.resume().end(name)) });
/** Sends no end, which Envoy's listener filters may take for the client leaving. */
async function ask(address, text) {
  const socket = await connectTcp(address);
  socket.write(text, "latin1");
  const answer = await readToEnd(socket);
  socket.destroy();
  return answer.text;
}
const says = (sent, result) => ({ run: ({ address }) => ask(address, sent), expect: { result } });
const hex = (text) => Buffer.from(text, "latin1").toString("hex");
/** Compares in hex, since the answer holds a binary header. */
const saysBytes = (sent, result) => ({
  run: async ({ address }) => hex(await ask(address, sent)),
  expect: { result: hex(result) },
});
const listens = (result) => ({
  run: async ({ address }) => {
    const socket = await connectTcp(address);
    return readToEnd(socket).finally(() => socket.destroy());
  },
  expect: { result },
});

/** Acts on the first word that it gets. */
const obedient = (record) =>
  halfOpenServer((socket) =>
    socket.once("data", async (word) => {
      if (`${word}` === "reset") return socket.resetAndDestroy();
      if (`${word}` === "end") socket.end("bye");
      else socket.write("ready");
      record(await readToEnd(socket));
    }),
  );

const V6 = `20010db8${"0".repeat(23)}120010db8${"0".repeat(23)}2045708ae`;
const V1_V6 = "PROXY TCP6 2001:db8::1 2001:db8::2 1111 2222\r\n";
const V2 = v2("21", "11", V2_ADDRESSES);

/** Whether the header that the upstream echoed names the client's own connection. */
const ownAddresses = (sent) => ({
  async run({ address }) {
    const socket = await connectTcp(address);
    const expected = `PROXY TCP4 127.0.0.1 127.0.0.1 ${socket.localPort} ${address.port}\r\nhi`;
    socket.write(`${sent}hi`, "latin1");
    const { text } = await readToEnd(socket);
    socket.destroy();
    return text === expected;
  },
  expect: { result: true },
});

/** Echoes up to the word "hi". */
const echoServer = () =>
  halfOpenServer((socket) =>
    socket.on("data", (bytes) => (`${bytes}`.endsWith("hi") ? socket.end(bytes) : socket.write(bytes))),
  );

const echo = (fields) => ({
  backend: { server: echoServer, cluster: fields },
});

const subsets = (upstreams, fields) => ({
  name: "both",
  load_assignment: {
    cluster_name: "both",
    endpoints: [
      {
        lb_endpoints: ["a", "b"].map((name) => ({
          endpoint: { address: loopback(upstreams[name].port) },
          metadata: { filter_metadata: { "envoy.lb": { name, hash_key: name } } },
        })),
      },
    ],
  },
  ...fields,
});

const answers = async (address, count) => {
  const seen = new Set();
  for (let i = 0; i < count; i++) seen.add(await converse(address, ""));
  return [...seen].sort();
};

export default [
  {
    name: "tcp_proxy",
    upstreams: { backend: "tcp" },
    listener: tcp(),
    requests: {
      "the answer follows the client's end": {
        run: ({ address }) => converse(address, "hello"),
        expect: { result: "hello" },
      },
    },
  },
  {
    name: "tcp_proxy endings",
    upstreams: { backend: { server: obedient } },
    listener: tcp(),
    requests: {
      "the client goes on after the server's end": {
        async run({ address }) {
          const socket = await connectTcp(address);
          socket.write("end");
          return readToEnd(socket).finally(() => socket.end("more"));
        },
        awaits: { backend: 1 },
        expect: { result: { text: "bye", ending: "end" }, upstreams: { backend: [{ text: "more", ending: "end" }] } },
      },
      "the server resets": {
        async run({ address }) {
          const socket = await connectTcp(address);
          socket.write("reset");
          return readToEnd(socket).finally(() => socket.destroy());
        },
        expect: { result: { ending: "reset" } },
      },
      "the client resets": {
        async run({ address }) {
          const socket = await connectTcp(address);
          socket.write("wait");
          await once(socket, "data");
          socket.resetAndDestroy();
        },
        awaits: { backend: 1 },
        expect: { upstreams: { backend: [{ ending: "reset" }] } },
      },
    },
  },
  {
    name: "tcp_proxy to a server that speaks first",
    upstreams: { backend: named("220 ready") },
    listener: tcp(),
    requests: { "the greeting arrives": listens({ text: "220 ready", ending: "end" }) },
  },
  ...Object.entries({
    "a refused connection": { upstreams: { backend: "closed" }, listener: tcp() },
    "an unknown cluster": { listener: tcp({ cluster: "absent" }) },
    idle_timeout: { upstreams: { backend: "tcp" }, listener: tcp({ idle_timeout: "0.1s" }) },
    max_downstream_connection_duration: {
      upstreams: { backend: "tcp" },
      listener: tcp({ max_downstream_connection_duration: "0.1s" }),
    },
  }).map(([name, config]) => ({
    name: `tcp_proxy with ${name}`,
    ...config,
    requests: { "the client sees an end": listens({ text: "", ending: "end" }) },
  })),
  {
    name: "tcp_proxy with max_connect_attempts",
    upstreams: { dead: "closed", live: named("live") },
    clusters: ({ dead, live }) => [cluster("both", [dead.port, live.port])],
    listener: tcp({ cluster: "both", max_connect_attempts: 2 }),
    requests: { "each gets through": { run: ({ address }) => answers(address, 4), expect: { result: ["live"] } } },
  },
  {
    name: "tcp_proxy with weighted clusters and a subset",
    upstreams: { a: named("a"), b: named("b"), c: named("c") },
    clusters: (upstreams) => [subsets(upstreams, { lb_subset_config: { subset_selectors: [{ keys: ["name"] }] } })],
    listener: tcp({
      cluster: undefined,
      metadata_match: { filter_metadata: { "envoy.lb": { name: "a" } } },
      weighted_clusters: {
        clusters: [
          { name: "both", weight: 1, metadata_match: { filter_metadata: { "envoy.lb": { name: "b" } } } },
          { name: "c", weight: 1 },
        ],
      },
    }),
    requests: { "both get some": { run: ({ address }) => answers(address, 30), expect: { result: ["b", "c"] } } },
  },
  {
    name: "tcp_proxy with a hash policy",
    upstreams: { a: named("a"), b: named("b") },
    clusters: (upstreams) => [subsets(upstreams, { lb_policy: "RING_HASH" })],
    listener: tcp({ cluster: "both", hash_policy: [{ source_ip: {} }] }, proxyProtocolIn()),
    requests: {
      "each source has its host": {
        async run({ address }) {
          let hosts = "";
          for (let i = 1; i <= 24; i++) hosts += await ask(address, V1.replace("192.0.2.1", `192.0.2.${i}`));
          return { hosts, distinct: new Set(hosts).size };
        },
        expect: { result: { distinct: 2 } },
      },
    },
  },
  {
    name: "PROXY protocol in, and version 1 out",
    upstreams: echo(proxyProtocolOut({})),
    listener: tcp({}, proxyProtocolIn()),
    requests: {
      "version 1": says(`${V1}hi`, `${V1}hi`),
      "version 1 with IPv6": says(`${V1_V6.replace("::1", ":0:0::1")}hi`, `${V1_V6}hi`),
      "version 2": says(`${V2}hi`, `${V1}hi`),
      "version 2 with IPv6": says(`${v2("21", "21", V6)}hi`, `${V1_V6}hi`),
      "version 2 with datagrams": says(`${v2("21", "12", V2_ADDRESSES)}hi`, `${V1}hi`),
      UNKNOWN: ownAddresses("PROXY UNKNOWN anything\r\n"),
      LOCAL: ownAddresses(v2("20", "00")),
      "LOCAL with addresses": ownAddresses(v2("20", "11", V2_ADDRESSES)),
      ...Object.fromEntries(
        Object.entries({
          "no header": "GET / HTTP/1.1\r\n\r\n",
          "the wrong family": V1.replace("TCP4", "TCP6"),
          "a port that is too large": V1.replace("1111", "65536"),
          "a field too many": V1.replace("2222", "2222 3"),
          "a multicast source": V1.replace("192.", "224."),
          "an unspecified destination": V1.replace("198.51.100.2", "0.0.0.0"),
          "a line that is too long": `PROXY UNKNOWN ${"x".repeat(100)}\r\n`,
          "an unknown command": v2("22", "11", V2_ADDRESSES),
          "an unspecified family": v2("21", "00"),
          "short addresses": v2("21", "11", V2_ADDRESSES.slice(2)),
          "a TLV that overruns": v2("21", "11", V2_ADDRESSES, "e00005aa"),
        }).map(([name, header]) => [name, says(`${header}hi`, "")]),
      ),
    },
  },
  {
    name: "an optional PROXY header of version 2, with TLVs passed on",
    upstreams: echo(
      proxyProtocolOut({
        version: "V2",
        pass_through_tlvs: { match_type: "INCLUDE", tlv_type: [0xe0, 0xe1] },
        added_tlvs: [{ type: 0xf0, value: "qg==" }],
      }),
    ),
    listener: tcp(
      {},
      proxyProtocolIn({
        allow_requests_without_proxy_protocol: true,
        disallowed_versions: ["V1"],
        pass_through_tlvs: { match_type: "INCLUDE", tlv_type: [0xe1, 0xe2] },
      }),
    ),
    requests: {
      "what both lists name is passed": saysBytes(
        `${v2("21", "11", V2_ADDRESSES, "e0000101", "e1000102", "e2000103")}hi`,
        `${v2("21", "11", V2_ADDRESSES, "f00001aa", "e1000102")}hi`,
      ),
      IPv6: saysBytes(`${v2("21", "21", V6)}hi`, `${v2("21", "21", V6, "f00001aa")}hi`),
      "version 1 is payload": {
        run: async ({ address }) => (await ask(address, `${V1}hi`)).slice(32),
        expect: { result: `${V1}hi` },
      },
      "no header": {
        run: async ({ address }) => (await ask(address, "PROXhi")).slice(32),
        expect: { result: "PROXhi" },
      },
    },
  },
  {
    name: "PROXY protocol around HTTP",
    upstreams: {
      backend: {
        cluster: proxyProtocolOut({}),
        server: (record) =>
          halfOpenServer((socket) =>
            socket.on("data", (bytes) => {
              if (bytes.includes("PROXY")) record(`${bytes}`.split("\r\n")[0]);
              if (bytes.includes("\r\n\r\n")) socket.write("HTTP/1.1 204 No Content\r\n\r\n");
            }),
          ),
      },
    },
    listener: proxyProtocolIn(),
    requests: {
      "each client has a connection of its own": {
        async run({ address }) {
          for (const header of [V1, V1_V6]) {
            const socket = await connectTcp(address);
            for (const before of [header, ""]) {
              socket.write(`${before}GET / HTTP/1.1\r\nhost: a\r\n\r\n`);
              await once(socket, "data");
            }
            socket.destroy();
          }
        },
        expect: { upstreams: { backend: [V1.trim(), V1_V6.trim()] } },
      },
    },
  },
  { name: "tcp_proxy with no cluster", verdict: "reject", listener: tcp({ cluster: undefined }) },
  { name: "tcp_proxy with no attempts", verdict: "reject", listener: tcp({ max_connect_attempts: 0 }) },
  {
    name: "both PROXY versions disallowed",
    verdict: "reject",
    listener: tcp({}, proxyProtocolIn({ disallowed_versions: ["V1", "V2"] })),
  },
] satisfies Cases;
