import { expect, it, onTestFinished } from "vitest";
import { ask, chainSaying, connectionLimit, globalLimit, tlsInspector } from "../support/listeners.ts";
import { closedPort, listener, staticBootstrap, until } from "../support/proxy.ts";
import { connectTcp, converse } from "../support/tcp.ts";
import { SLOW, spawnWorkers } from "./rig.ts";

it("holds a connection limit over all workers, and frees the places of those that end", SLOW, async () => {
  const address = { host: "127.0.0.1", port: await closedPort() };
  const filter_chains = [chainSaying("in", {}, { before: [connectionLimit(1)] })];
  const web = listener({ port: address.port, filter_chains, listener_filters: [tlsInspector()] });
  const proxy = await spawnWorkers({ ...staticBootstrap([web]), ...globalLimit(100) });
  await proxy.ready();
  const open = async () => {
    const socket = await connectTcp(address);
    onTestFinished(() => void socket.destroy());
    return ask(socket);
  };

  // A client that ends while its worker is asking the primary must still be closed.
  await converse(address, "");
  await converse(address, "GET / HTTP/1.1\r\n");
  await until(async () => (await open()) === "in");
  expect([await open(), await open()]).toEqual(["closed", "closed"]);

  for (const { pid } of await proxy.workers()) process.kill(pid, "SIGKILL");
  await until(async () => (await open()) === "in", 40_000);
});
