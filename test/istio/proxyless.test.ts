import { describe, expect, it, onTestFinished } from "vitest";
import { register } from "../../src/grpc.ts";
import { XdsDispatcher } from "../../src/undici.ts";
import { connect, startService } from "../grpc/rig.ts";
import { startBackend } from "../support/http.ts";
import { until } from "../support/until.ts";
import { resource, startIstiod, XDS_PORT } from "./support/istiod.ts";
import { API_TYPES, istioNode } from "./support/proxy.ts";

const bootstrapFor = (apiType) => ({
  node: istioNode("sidecar", "client", "127.0.0.2", { GENERATOR: "grpc" }),
  xds_servers: [
    {
      server_uri: `127.0.0.1:${XDS_PORT}`,
      channel_creds: [{ type: "insecure" }],
      server_features: apiType === "DELTA_GRPC" ? ["xds_v3", "delta_xds"] : ["xds_v3"],
    },
  ],
});

/** `serve` starts a backend that answers with its version. `join` gives a function from a host and port to a caller. */
const DOORS = [
  {
    name: "grpc-js",
    protocol: "GRPC",
    serve: (version) => startService({ unary: (_call, done) => done(null, version) }),
    join(bootstrap) {
      const registration = register({ bootstrap, logLevel: "error" });
      onTestFinished(() => registration.close());
      return (authority) => {
        const { unary } = connect({ target: `xds:///${authority}` });
        return async () => {
          const { code, details, reply } = await unary();
          return code === 0 ? reply : `${code} ${details}`;
        };
      };
    },
  },
  {
    name: "undici",
    protocol: "HTTP",
    serve: (version) => startBackend((_seen, response) => response.end(version)),
    join(bootstrap) {
      const dispatcher = new XdsDispatcher({ bootstrap, logLevel: "error" });
      onTestFinished(() => dispatcher.destroy());
      return (authority) => async () => {
        const response = await fetch(`http://${authority}/`, { dispatcher });
        return response.ok ? response.text() : `${response.status} ${await response.text()}`;
      };
    },
  },
];

/** A service with one subset for each backend. */
function service({ name, port, protocol, backends, weights, trafficPolicy }) {
  const host = `${name}.test`;
  const versions = Object.keys(backends);
  const endpoints = versions.map((version) => ({
    address: "127.0.0.1",
    ports: { main: backends[version].port },
    labels: { version },
  }));
  const subsets = versions.map((version) => ({ name: version, labels: { version } }));
  const route = Object.entries(weights).map(([subset, weight]) => ({ destination: { host, subset }, weight }));
  return [
    resource("ServiceEntry", name, {
      hosts: [host],
      ports: [{ number: port, name: "main", protocol }],
      resolution: "STATIC",
      endpoints,
    }),
    resource("DestinationRule", name, { host, subsets, trafficPolicy }),
    resource("VirtualService", name, { hosts: [host], http: [{ route }] }),
  ];
}

async function tally(call, count) {
  const counts = {};
  for (let sent = 0; sent < count; sent++) {
    const answer = await call();
    counts[answer] = (counts[answer] ?? 0) + 1;
  }
  return counts;
}

describe.each(DOORS)("the $name door", ({ protocol, serve, join }) => {
  it.each(API_TYPES)("follows the weights of a VirtualService over %s", async (apiType) => {
    const backends = { v1: await serve("v1"), v2: await serve("v2") };
    // Port 80 is the one that a URL leaves out.
    const mesh = (weights) => service({ name: "orders", port: 80, protocol, backends, weights });
    const istiod = await startIstiod(mesh({ v1: 100, v2: 0 }));
    const orders = join(bootstrapFor(apiType))("orders.test:80");
    expect(await tally(orders, 20)).toEqual({ v1: 20 });

    const answers = new Set();
    const record = async () => {
      const answer = await orders();
      answers.add(answer);
      return answer;
    };
    istiod.apply(mesh({ v1: 80, v2: 20 }));
    await until(async () => (await record()) === "v2");
    // Six standard deviations on each side of 80.
    const { v2 } = await tally(record, 400);
    expect(v2).toBeGreaterThan(32);
    expect(v2).toBeLessThan(128);

    istiod.apply(mesh({ v1: 0, v2: 100 }));
    await until(async () => (await tally(record, 20)).v2 === 20);
    expect(await tally(record, 20)).toEqual({ v2: 20 });
    expect([...answers].sort()).toEqual(["v1", "v2"]);

    expect(istiod.nacks()).toEqual([]);
    expect(istiod.child.stdout.includes("new delta connection")).toBe(apiType === "DELTA_GRPC");
  });

  it.each(API_TYPES)("still hears of one service after it calls another, over %s", async (apiType) => {
    const common = { port: 7070, protocol, backends: { v1: await serve("v1") }, weights: { v1: 100 } };
    const stock = service({ ...common, name: "stock" });
    const istiod = await startIstiod([...service({ ...common, name: "orders" }), ...stock]);
    const callerOf = join(bootstrapFor(apiType));
    const orders = callerOf("orders.test:7070");
    expect(await orders()).toBe("v1");
    expect(await callerOf("stock.test:7070")()).toBe("v1");

    const trafficPolicy = { connectionPool: { http: { http2MaxRequests: 1 } } };
    istiod.apply([...service({ ...common, name: "orders", trafficPolicy }), ...stock]);
    await until(async () => (await Promise.all([orders(), orders()])).some((answer) => answer.includes("overflow")));

    istiod.apply(stock);
    await until(async () =>
      (await orders().catch(({ cause }) => cause.message)).includes('Listener "orders.test:7070" does not exist'),
    );
    expect(istiod.nacks()).toEqual([]);
  });
});

it("a grpc-js channel that opens after the last one has closed gets its listener over delta", async () => {
  const [{ protocol, serve }] = DOORS;
  const backends = { v1: await serve("v1") };
  const istiod = await startIstiod(service({ name: "orders", port: 7070, protocol, backends, weights: { v1: 100 } }));
  const registration = register({ bootstrap: bootstrapFor("DELTA_GRPC"), logLevel: "error" });
  onTestFinished(() => registration.close());
  const first = connect({ target: "xds:///orders.test:7070" });
  expect(await first.unary()).toMatchObject({ reply: "v1" });

  first.client.close();
  // The second answer is to the end of the subscription.
  await until(() => istiod.child.stdout.match(/LDS: PUSH request/g).length === 2);
  expect(await connect({ target: "xds:///orders.test:7070" }).unary()).toMatchObject({ reply: "v1" });
  expect(istiod.nacks()).toEqual([]);
});
