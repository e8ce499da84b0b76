import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { ResponseHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { ListenerManager } from "../../src/proxy/listener-manager.ts";
import { eventually } from "../support/eventually.ts";
import { listen, services } from "../upstream/rig.ts";
import { settingsOf } from "./default-settings.ts";
import { serveHttp } from "./serve-http.ts";

const GET = "GET / HTTP/1.1\r\nhost: a\r\n\r\n";

const listener = (name, port = 0) => ({ name, address: { kind: "ip", host: "127.0.0.1", port } });

/** Stands in for the engine: records each exchange and leaves the answer to the test. */
function recorder(manager = {}) {
  const exchanges = [];
  return {
    exchanges,
    next: (index = 0) => eventually(() => exchanges[index] ?? expect.unreachable("no request yet")),
    settings: settingsOf(manager),
    refuse: (requester, _protocol, _connection, { status }) => requester.onHead(new ResponseHead(status), true),
    open(requester, protocol, connection) {
      const seen = { requester, protocol, connection, body: "" };
      seen.answer = (status, fields = [], end = true) =>
        requester.onHead(new ResponseHead(status, new HeaderMap(fields)), end);
      exchanges.push(seen);
      return {
        onHead: (head, end) => Object.assign(seen, { head, endedOnHead: end }),
        onData: (chunk, end) => Object.assign(seen, { body: seen.body + chunk, ended: end }),
        onTrailers: ({ fields }) => Object.assign(seen, { trailers: fields }),
        reset: (reset) => Object.assign(seen, { reset }),
        pause() {},
        resume() {},
      };
    },
  };
}

function createManager() {
  const manager = new ListenerManager(services, { drainStrategy: "immediate" });
  onTestFinished(() => manager.close());
  return manager;
}

async function start(config = listener("web"), settings = {}) {
  const manager = createManager();
  const service = recorder(settings);
  await serveHttp(manager, config, service);
  return { manager, service, address: manager.addressOf(config.name) };
}

function client(address, text) {
  const socket = connect(address);
  const state = { socket, text: "", closed: new Promise((resolve) => socket.on("close", resolve)) };
  socket.on("data", (data) => Object.assign(state, { text: state.text + data.toString("latin1") }));
  socket.on("error", (error) => Object.assign(state, { error: error.code }));
  socket.write(text, "latin1");
  onTestFinished(() => void socket.destroy());
  return state;
}

function pipePath() {
  const folder = mkdtempSync(join(tmpdir(), "nuncio-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, "web.sock");
}

describe("listeners", () => {
  test("admit refuses an address that another process or listener holds, and not a listener's own", async () => {
    const { manager, address } = await start();
    const taken = await listen(createServer());
    await expect(manager.admit(listener("api", taken.port))).rejects.toThrow(`cannot bind 127.0.0.1:${taken.port}`);
    await expect(manager.admit(listener("api", address.port))).rejects.toThrow('already used by listener "web"');
    await manager.admit(listener("web", address.port));
  });

  test("admit leaves a free address free", async () => {
    const manager = createManager();
    const config = { name: "web", address: { kind: "pipe", path: pipePath() } };
    await manager.admit(config);
    expect(existsSync(config.address.path)).toBe(false);
  });

  test("an update reaches the next request on an open connection", async () => {
    const { manager, service, address } = await start();
    const open = client(address, GET);
    const first = await service.next();
    const updated = recorder();
    await serveHttp(manager, listener("web"), updated);
    first.answer(204);
    open.socket.write(GET);
    expect((await updated.next()).connection).toBe(first.connection);
    expect(manager.addressOf("web")).toEqual(address);
  });

  test.each([
    ["removal", (manager) => manager.remove("web")],
    [
      "a new address",
      async (manager) => {
        const moved = { name: "web", address: { kind: "pipe", path: pipePath() } };
        await manager.admit(moved);
        await serveHttp(manager, moved, recorder());
      },
    ],
  ])("%s stops accepting, and closes each connection after its next response", async (_name, change) => {
    const { manager, service, address } = await start();
    const idle = client(address, GET);
    (await service.next()).answer(204);
    const busy = client(address, GET);
    const inFlight = await service.next(1);
    await change(manager);
    idle.socket.write(GET);
    (await service.next(2)).answer(204);
    await idle.closed;
    await expect(once(connect(address), "connect")).rejects.toThrow("ECONNREFUSED");
    inFlight.answer(204);
    await busy.closed;
    expect(busy.text).toBe("HTTP/1.1 204 No Content\r\nconnection: close\r\n\r\n");
  });

  test("a listener that is removed while it binds never serves", async () => {
    const manager = createManager();
    const serving = serveHttp(manager, listener("web"), recorder());
    await Promise.resolve();
    manager.remove("web");
    await serving;
    expect(manager.addressOf("web")).toBeUndefined();
  });

  test("a pipe replaces the socket file of a dead process, and no other file", async () => {
    const path = pipePath();
    const script = "require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 9))";
    spawnSync(process.execPath, ["-e", script, path]);
    expect(existsSync(path)).toBe(true);
    const { manager, service, address } = await start({ name: "web", address: { kind: "pipe", path } });
    client(address, GET);
    expect((await service.next()).connection.local).toEqual(address);
    writeFileSync(`${path}.txt`, "");
    await expect(manager.admit({ name: "b", address: { kind: "pipe", path: `${path}.txt` } })).rejects.toThrow("bind");
  });

  test("close cuts requests in flight", async () => {
    const { manager, service, address } = await start();
    client(address, GET);
    const exchange = await service.next();
    await manager.close();
    expect(exchange.reset).toEqual({ cause: "connection termination" });
  });
});

describe("HTTP/1.1 from a client", () => {
  test("a request loses its host and hop-by-hop headers, and keeps the rest byte for byte", async () => {
    const { service, address } = await start();
    const fields = "X-A: \xe9\r\nConnection: x-hop\r\nX-Hop: 1\r\nKeep-Alive: 1\r\nX-A: 2";
    client(address, `GET /p?q HTTP/1.1\r\nHost: a:1\r\n${fields}\r\n\r\n`);
    expect(await service.next()).toMatchObject({
      head: { method: "GET", authority: "a:1", path: "/p?q", headers: { fields: ["x-a", "\xe9", "x-a", "2"] } },
      endedOnHead: true,
    });
  });

  test("an absolute target supplies the authority", async () => {
    const { service, address } = await start();
    client(address, "GET http://b/?q HTTP/1.1\r\nhost: a\r\n\r\n");
    expect((await service.next()).head).toMatchObject({ authority: "b", path: "/?q" });
  });

  test("a chunked body and its trailers arrive, after 100 Continue", async () => {
    const { service, address } = await start(listener("web"), { http_protocol_options: { enable_trailers: true } });
    const open = client(
      address,
      "PUT / HTTP/1.1\r\nhost: a\r\nexpect: 100-continue\r\ntransfer-encoding: chunked\r\n\r\n",
    );
    await eventually(() => expect(open.text).toBe("HTTP/1.1 100 Continue\r\n\r\n"));
    open.socket.write("2\r\nhi\r\n0\r\nX-Sum: 1\r\n\r\n");
    await eventually(() => expect(service.exchanges).toMatchObject([{ body: "hi", trailers: ["x-sum", "1"] }]));
    expect(service.exchanges[0].head.headers.fields).toEqual([]);
  });

  test.each([
    ["no host", "", 400],
    ["two hosts", "host: a\r\nhost: b\r\n", 400],
    ["two framings", "host: a\r\ncontent-length: 1\r\ntransfer-encoding: chunked\r\n", 400],
    ["an unknown coding", "host: a\r\ntransfer-encoding: gzip, chunked\r\n", 501],
    ["too many headers", `host: a\r\n${"x: 1\r\n".repeat(100)}`, 431],
  ])("a request with %s is refused", async (_name, fields, status) => {
    const { service, address } = await start();
    const open = client(address, `POST / HTTP/1.1\r\n${fields}\r\n`);
    await open.closed;
    expect(open.text).toMatch(`HTTP/1.1 ${status} `);
    expect(service.exchanges).toEqual([]);
  });

  test("a response has only the engine's headers and its framing", async () => {
    const { service, address } = await start(listener("web"), {
      proxy_100_continue: true,
      http_protocol_options: { enable_trailers: true },
    });
    const open = client(address, GET);
    const { answer, requester } = await service.next();
    requester.onInformational(new ResponseHead(103, new HeaderMap(["link", "</a>"])));
    answer(200, ["x-a", "\xe9", "x-a", "2"], false);
    const heads =
      "HTTP/1.1 103 Unknown\r\nlink: </a>\r\n\r\n" +
      "HTTP/1.1 200 OK\r\nx-a: \xe9\r\nx-a: 2\r\ntransfer-encoding: chunked\r\n\r\n";
    await eventually(() => expect(open.text).toBe(heads));
    requester.onData(Buffer.from("hi"), false);
    requester.onTrailers(new HeaderMap(["x-sum", "1"]));
    await eventually(() => expect(open.text).toBe(`${heads}2\r\nhi\r\n0\r\nx-sum: 1\r\n\r\n`));
  });

  test("content-disposition keeps its bytes", async () => {
    const { service, address } = await start();
    const open = client(address, GET);
    (await service.next()).answer(200, ["content-length", "1", "content-disposition", "\xe9"], false);
    await eventually(() => expect(open.text).toContain("content-disposition: \xe9\r\n"));
  });

  test("pipelined requests run one at a time", async () => {
    const { service, address } = await start();
    const open = client(address, GET + GET);
    const first = await service.next();
    expect(service.exchanges).toHaveLength(1);
    first.answer(204);
    (await service.next(1)).answer(404);
    await eventually(() =>
      expect(open.text).toBe("HTTP/1.1 204 No Content\r\n\r\nHTTP/1.1 404 Not Found\r\ncontent-length: 0\r\n\r\n"),
    );
  });

  test("a client that is still sending gets an early response, and then an orderly close", async () => {
    const { service, address } = await start();
    const open = client(address, `PUT / HTTP/1.1\r\nhost: a\r\ncontent-length: 99999999\r\n\r\n${"x".repeat(1 << 20)}`);
    const exchange = await service.next();
    exchange.requester.pause();
    exchange.answer(403);
    await open.closed;
    expect(open.text).toBe("HTTP/1.1 403 Forbidden\r\nconnection: close\r\ncontent-length: 0\r\n\r\n");
    expect(open.error).toBeUndefined();
  });

  test.each([
    ["a header that cannot be sent", ["x-a", "a\r\nb"]],
    ["more body than it declared", ["content-length", "1"]],
    ["less body than it declared", ["content-length", "9"]],
  ])("a response with %s cuts the connection", async (_name, fields) => {
    const { service, address } = await start();
    const open = client(address, GET);
    const exchange = await service.next();
    exchange.answer(200, fields, false);
    exchange.requester.onData(Buffer.from("body"), true);
    await open.closed;
    expect(open.text).not.toContain("body");
    expect(exchange.reset).toEqual({ cause: "local reset" });
  });

  test("a reset is an error even for an HTTP/1.0 client, whose body runs until close", async () => {
    const { service, address } = await start(listener("web"), {
      http_protocol_options: { accept_http_10: true, default_host_for_http_10: "a" },
    });
    const open = client(address, "GET / HTTP/1.0\r\n\r\n");
    const exchange = await service.next();
    exchange.answer(200, [], false);
    await eventually(() => expect(open.text).toBe("HTTP/1.0 200 OK\r\nconnection: close\r\n\r\n"));
    exchange.requester.reset({ cause: "remote reset" });
    await open.closed;
    expect([exchange.protocol, open.error]).toEqual(["HTTP/1.0", "ECONNRESET"]);
  });
});
