import { randomUUID } from "node:crypto";
import { on, once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Client, StatusObject } from "@grpc/grpc-js";
import { WebSocket } from "undici";
import { expectSame, inTime } from "./ledger.ts";

const PAUSE_MS = 20;

async function converse(messages: number, echo: (message: string) => Promise<string | undefined>): Promise<void> {
  for (let sent = 0; sent < messages; sent++) {
    const message = randomUUID();
    const answer = await inTime(echo(message));
    if (answer === undefined) throw new Error("cut");
    expectSame("echo", answer, message);
    await sleep(PAUSE_MS);
  }
}

export async function grpcStream(client: Client, messages: number): Promise<void> {
  const call = client.makeBidiStreamRequest<string, string>("/grpc/Echo", Buffer.from, String);
  const status = new Promise<StatusObject>((resolve) => call.on("error", () => {}).on("status", resolve));
  const echoes = on(call, "data", { close: ["end"] });
  try {
    await converse(messages, async (message) => {
      call.write(message);
      return (await echoes.next()).value?.[0];
    });
    call.end();
    const { code } = await inTime(status);
    if (code !== 0) throw new Error(`gRPC status ${code}`);
  } finally {
    call.cancel();
  }
}

export async function webSocketStream(port: number, messages: number): Promise<void> {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/websocket`);
  const closed = new Promise<{ code: number }>((resolve) => socket.addEventListener("close", resolve));
  const next = (event: string): Promise<{ data?: string }[]> =>
    Promise.race([once(socket, event), closed.then(() => [])]);
  try {
    await inTime(next("open"));
    if (socket.readyState !== WebSocket.OPEN) throw new Error("refused");
    await converse(messages, async (message) => {
      socket.send(message);
      return (await next("message"))[0]?.data;
    });
  } finally {
    socket.close(1000);
  }
  if ((await inTime(closed)).code !== 1000) throw new Error("cut");
}

export async function tcpStream(port: number, messages: number): Promise<void> {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  const chunks = socket[Symbol.asyncIterator]();
  try {
    await converse(messages, async (message) => {
      socket.write(message);
      let echo = "";
      while (echo.length < message.length) {
        const { value, done } = await chunks.next();
        if (done) return undefined;
        echo += value;
      }
      return echo;
    });
  } finally {
    socket.destroy();
  }
}
