import { once } from "node:events";
import { promisify } from "node:util";
import { credentials, Metadata, makeGenericClientConstructor, Server, ServerCredentials, status } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { closedPort, until } from "../support/proxy.ts";
import { startProxyTo } from "./rig.ts";

const method = (name, requestStream, responseStream) => ({
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: Buffer.from,
  responseSerialize: Buffer.from,
  requestDeserialize: String,
  responseDeserialize: String,
});

const ECHO = {
  unary: method("Unary", false, false),
  gather: method("Gather", true, false),
  spell: method("Spell", false, true),
  chat: method("Chat", true, true),
};

async function clientOf(port, options) {
  const proxy = await startProxyTo(port, "HTTP/2", options);
  const Client = makeGenericClientConstructor(ECHO, "Echo");
  const client = new Client(`127.0.0.1:${proxy.port()}`, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  onTestFinished(() => client.close());
  return client;
}

async function start() {
  const server = new Server();
  const chats = [];
  server.addService(ECHO, {
    unary({ request, metadata }, done) {
      if (request === "fail") done({ code: status.NOT_FOUND, details: "no café", metadata });
      else done(null, request, metadata);
    },
    gather: async (call, done) => done(null, (await call.toArray()).join("")),
    spell(call) {
      for (const letter of call.request) call.write(letter);
      call.end();
    },
    chat(call) {
      chats.push(call);
      call.pipe(call);
    },
  });
  const port = await promisify(server.bindAsync).call(server, "127.0.0.1:0", ServerCredentials.createInsecure());
  onTestFinished(() => server.forceShutdown());
  return { server, chats, client: await clientOf(port) };
}

const unary = (client, text) => promisify(client.unary).call(client, text);

test("a unary call carries binary metadata out and trailers back", async () => {
  const { client } = await start();
  const metadata = new Metadata();
  metadata.set("key-bin", Buffer.of(0, 255));
  let reply;
  const [ended] = await once(
    client.unary("hi", metadata, (_error, value) => (reply = value)),
    "status",
  );
  expect([reply, ended.code, ended.metadata.get("key-bin")]).toEqual(["hi", status.OK, [Buffer.of(0, 255)]]);
});

test("an error keeps its code and message", async () => {
  await expect(unary((await start()).client, "fail")).rejects.toMatchObject({
    code: status.NOT_FOUND,
    details: "no café",
  });
});

test("a client streams", async () => {
  const { client } = await start();
  const reply = new Promise((resolve) => {
    const call = client.gather((error, value) => resolve(error ?? value));
    for (const letter of "abc") call.write(letter);
    call.end();
  });
  expect(await reply).toBe("abc");
});

test("a server streams", async () => {
  expect(await (await start()).client.spell("abc").toArray()).toEqual(["a", "b", "c"]);
});

test("both stream, each message answered before the next", async () => {
  const call = (await start()).client.chat();
  for (const word of ["one", "two"]) {
    call.write(word);
    expect(await once(call, "data")).toEqual([word]);
  }
  call.end();
  expect((await once(call, "status"))[0].code).toBe(status.OK);
});

test("both stream far more than the windows hold", async () => {
  const call = (await start()).client.chat();
  for (let sent = 0; sent < 60; sent++) call.write("x".repeat(1 << 20));
  call.end();
  expect(await call.reduce((size, message) => size + message.length, 0)).toBe(60 << 20);
});

test("a cancelled call is cancelled at the server", async () => {
  const { client, chats } = await start();
  const call = client.chat().on("error", () => {});
  call.write("one");
  await once(call, "data");
  call.cancel();
  expect(await until(() => chats[0].cancelled)).toBe(true);
});

test("a server that dies in a stream fails the call", async () => {
  const { client, server } = await start();
  const call = client.chat();
  call.write("one");
  await once(call, "data");
  server.forceShutdown();
  expect((await once(call, "error"))[0].code).toBe(status.INTERNAL);
});

test("local replies arrive as gRPC statuses", async () => {
  const port = await closedPort();
  await expect(unary(await clientOf(port), "hi")).rejects.toMatchObject({
    code: status.UNAVAILABLE,
    details: expect.stringContaining("upstream connect error"),
  });
  await expect(unary(await clientOf(port, { routes: [] }), "hi")).rejects.toMatchObject({ code: status.UNIMPLEMENTED });
});
