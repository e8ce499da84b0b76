import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { text } from "node:stream/consumers";
import { describe, expect, onTestFinished, test } from "vitest";
import { ListenerManager } from "../../src/proxy/listener-manager.ts";
import { eventually } from "../support/eventually.ts";
import { endpoint, listen, services, startCluster } from "../upstream/rig.ts";
import { settingsOf } from "./default-settings.ts";
import { serveHttp } from "./serve-http.ts";

const CHUNK = randomBytes(64 * 1024);
const CHUNKS = 2048;

/** Joins the two codecs with nothing between them, so that no other buffer can hide a fault in either. */
function bridge(cluster) {
  return {
    settings: settingsOf(),
    open(requester, protocol) {
      let upstream = null;
      const waiting = [];
      const forward =
        (method) =>
        (...args) =>
          upstream ? upstream[method](...args) : waiting.push([method, args]);
      const back = ["onInformational", "onHead", "onData", "onTrailers", "pause", "resume", "reset"];
      return {
        ...Object.fromEntries(
          ["onData", "onTrailers", "pause", "resume", "reset"].map((name) => [name, forward(name)]),
        ),
        onHead(head, end) {
          requester.pause();
          cluster.pickHost().open(head, protocol, {
            ...Object.fromEntries(back.map((name) => [name, requester[name].bind(requester)])),
            onConnected(responder) {
              upstream = responder;
              requester.resume();
              responder.onHead(head, end);
              for (const [method, args] of waiting) responder[method](...args);
            },
          });
        },
      };
    },
  };
}

/** Writes a large body as fast as the stream takes it. */
function flood(stream) {
  const progress = { chunks: 0 };
  const write = () => {
    while (progress.chunks < CHUNKS) {
      progress.chunks++;
      if (!stream.write(CHUNK)) return stream.once("drain", write);
    }
    stream.end();
  };
  write();
  return progress;
}

/** Resolves with how far a flood got once it has stood still for many looks in a row. */
async function stall(progress) {
  let last = -1;
  let still = 0;
  await eventually(() => {
    still = progress.chunks === last ? still + 1 : 0;
    last = progress.chunks;
    expect(still).toBeGreaterThan(20);
  });
  return last;
}

async function digest(chunks) {
  const hash = createHash("md5");
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest("hex");
}

const floodDigest = await digest(Array(CHUNKS).fill(CHUNK));

describe.each([
  ["HTTP/1.1", createServer],
  ["HTTP/2", createHttp2Server],
])("streaming to an %s upstream", (version, create) => {
  async function start(method = "GET", headers = {}) {
    const server = create();
    const backend = await listen(server);
    const manager = new ListenerManager(services);
    onTestFinished(() => manager.close());
    const cluster = startCluster([endpoint(backend.port)], { version });
    await serveHttp(manager, { name: "web", address: { kind: "ip", host: "127.0.0.1", port: 0 } }, bridge(cluster));
    const client = request({ ...manager.addressOf("web"), method, headers, agent: false }).on("error", () => {});
    onTestFinished(() => void client.destroy());
    return { backend, client, arrival: once(server, "request") };
  }

  test("chunks pass both ways before either message ends", async () => {
    const { client, arrival } = await start("POST");
    client.write("one");
    const [upload, download] = await arrival;
    upload.pipe(download);
    const [response] = await once(client, "response");
    expect(String(await once(response, "data"))).toBe("one");
    client.end("two");
    expect(await text(response)).toBe("two");
  });

  test("a client that does not read holds the upstream back, and then gets every byte", async () => {
    const { client, arrival } = await start();
    client.end();
    const progress = flood((await arrival)[1]);
    const [response] = await once(client, "response");
    expect(await stall(progress)).toBeLessThan(CHUNKS / 2);
    expect(await digest(response)).toBe(floodDigest);
  });

  test.each([
    ["chunked", {}],
    ["of a declared length", { "content-length": CHUNKS * CHUNK.length }],
  ])("an upstream that does not read holds back an upload, %s, and then gets every byte", async (_name, headers) => {
    const { client, arrival } = await start("PUT", headers);
    const progress = flood(client);
    const [upload] = await arrival;
    expect(await stall(progress)).toBeLessThan(CHUNKS / 2);
    expect(await digest(upload)).toBe(floodDigest);
  });

  test.each([
    ["chunked", {}],
    ["of a declared length", { "content-length": 100 }],
  ])("a cut response body, %s, is an error for the client", async (_name, headers) => {
    const { backend, client, arrival } = await start();
    client.end();
    (await arrival)[1].writeHead(200, headers).write("half");
    const [response] = await once(client, "response");
    for (const socket of backend.open) socket.destroy();
    await expect(text(response)).rejects.toThrow("aborted");
  });

  test("a client that leaves during an upload cuts the upstream's request", async () => {
    const { client, arrival } = await start("POST");
    client.write("half");
    const [upload] = await arrival;
    upload.on("error", () => {}).resume();
    client.destroy();
    await eventually(() => expect(upload.aborted).toBe(true));
  });

  test.each([
    ["before the response", () => {}],
    ["during a stalled download", (download) => stall(flood(download))],
  ])("a client that leaves %s cancels the upstream", async (_name, respond) => {
    const { client, arrival } = await start();
    client.on("response", (response) => response.on("error", () => {})).end();
    const [upload, download] = await arrival;
    upload.on("error", () => {});
    const closed = once(download, "close");
    await respond(download);
    client.destroy();
    await closed;
    expect(upload.aborted).toBe(true);
  });
});
