// A hash table is built from addresses, so these upstreams are shared by both proxies. Each answers with its number.
import { once } from "node:events";
import http from "node:http";
import { loopback, typed } from "../../../support/config.ts";

const holders = new Map();

async function startHost(number) {
  const server = http.createServer((request, response) => {
    const answer = () => response.end(String(number));
    const holder = holders.get(request.headers["x-hold"]);
    // With x-fail, an attempt fails unless it has that number.
    const { "x-fail": good, "x-envoy-attempt-count": attempt } = request.headers;
    if (good !== undefined && good !== attempt) response.statusCode = 500;
    holder ? holder(number, answer) : answer();
  });
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return server.address().port;
}

const ports = await Promise.all([0, 1, 2, 3, 4, 5].map(startHost));

export const labelled = (labels) => ({ filter_metadata: { "envoy.lb": labels } });
export const host = (number, fields, endpoint) => ({
  endpoint: { address: loopback(ports[number]), ...endpoint },
  ...fields,
});
export const clusterOf = (name, fields, endpoints) => ({
  name,
  load_assignment: { cluster_name: name, endpoints },
  ...fields,
});
export const policy = (type, fields) => ({
  policies: [
    {
      typed_extension_config: {
        name: "p",
        typed_config: typed(`envoy.extensions.load_balancing_policies.${type}`, fields),
      },
    },
  ],
});

export function ask(address, options) {
  return new Promise((resolve, reject) => {
    const request = http.get({ ...address, signal: AbortSignal.timeout(10_000), ...options }, (response) => {
      let body = "";
      response.on("data", (chunk) => (body += chunk));
      response.on("end", () =>
        resolve({ host: response.statusCode === 503 ? "-" : body, cookies: response.headers["set-cookie"] }),
      );
    });
    request.on("error", reject);
  });
}

/** The hosts that answer the requests, a character for each, with "-" for none. */
export async function hostsOf(address, count, requestOf) {
  // More than three retries at once would trip the default circuit breaker.
  const agent = new http.Agent({ keepAlive: true, maxSockets: 2 });
  const answers = await Promise.all(Array.from({ length: count }, (_, n) => ask(address, { agent, ...requestOf(n) })));
  agent.destroy();
  return answers.map((answer) => answer.host).join("");
}

/** The same, but no request is answered until all have arrived, one after another. */
export async function hostsUnderLoad(address, count, { path, headers }) {
  const id = String(address.port);
  const held = [];
  const answers = [];
  for (let n = 0; n < count; n++) {
    await new Promise((arrived, failed) => {
      holders.set(id, (_, answer) => arrived(held.push(answer)));
      answers.push(ask(address, { agent: false, path, headers: { ...headers, "x-hold": id } }));
      answers[n].then(() => failed(new Error("a request reached no host")), failed);
    });
  }
  for (const answer of held) answer();
  return (await Promise.all(answers)).map((answer) => answer.host).join("");
}

export const distinct = (hosts) => [...new Set(hosts)].sort().join("");
