import { on, once } from "node:events";
import { Agent } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, credentials } from "@grpc/grpc-js";
import { WebSocket } from "undici";
import { send } from "../support/http.ts";

const PAUSE_MS = 10;
const SHORT_STREAM_MESSAGES = 5;
const ANSWER_LIMIT_MS = 20_000;

async function inTime(answer) {
  let timer;
  const limit = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error("no answer")), ANSWER_LIMIT_MS);
  });
  return Promise.race([answer, limit]).finally(() => clearTimeout(timer));
}

async function post(port, path, agent, body) {
  const answer = await inTime(send(port, path, { method: "POST", body, agent }));
  if (answer.status !== 200) throw new Error(`status ${answer.status}`);
  if (!answer.body.endsWith(`:${body}`)) throw new Error("wrong body");
}

/** Sends numbered messages while `more` says so, and checks each echo. */
async function converse(write, read, more) {
  for (let sent = 0; more(sent); sent++) {
    write(`message ${sent}`);
    const echo = await inTime(read());
    if (echo !== `message ${sent}`) throw new Error(echo === undefined ? "cut" : "wrong echo");
    await sleep(PAUSE_MS);
  }
}

async function grpcStream(client, more) {
  const call = client.makeBidiStreamRequest("/grpc/Echo", Buffer.from, String);
  const status = new Promise((resolve) => call.on("error", () => {}).on("status", resolve));
  const echoes = on(call, "data", { close: ["end"] });
  try {
    await converse(
      (text) => call.write(text),
      async () => (await echoes.next()).value?.[0],
      more,
    );
    call.end();
    const { code } = await inTime(status);
    if (code !== 0) throw new Error(`gRPC status ${code}`);
  } finally {
    call.cancel();
  }
}

async function webSocketStream(port, more) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/websocket`);
  const closed = new Promise((resolve) => socket.addEventListener("close", resolve));
  const next = (event) => Promise.race([once(socket, event), closed.then(() => [])]);
  try {
    await inTime(next("open"));
    if (socket.readyState !== WebSocket.OPEN) throw new Error("refused");
    await converse(
      (text) => socket.send(text),
      async () => (await next("message"))[0]?.data,
      more,
    );
  } finally {
    socket.close(1000);
  }
  if ((await inTime(closed)).code !== 1000) throw new Error("cut");
}

/** Four HTTP/1.1 clients, and two long and one short stream each of gRPC and WebSocket. Nothing is retried. */
export function startLoad(port: number) {
  const tally = () => ({ total: 0, failed: 0, reasons: {} });
  const counts = { http: tally(), grpc: tally(), websocket: tally() };
  const agent = new Agent({ keepAlive: true });
  const options = { "grpc.enable_retries": 0, "grpc.enable_http_proxy": 0 };
  const client = new Client(`ipv4:127.0.0.1:${port}`, credentials.createInsecure(), options);
  let running = true;

  async function repeat(count, attempt) {
    while (running) {
      await attempt(count.total++).catch((error) => {
        const reason = error.message.slice(0, 60);
        count.failed++;
        count.reasons[reason] = (count.reasons[reason] ?? 0) + 1;
      });
      await sleep(PAUSE_MS);
    }
  }

  const long = () => running;
  const short = (sent) => sent < SHORT_STREAM_MESSAGES;
  const loops = [
    ...["/a", "/a", "/b", "/b"].map((path) => repeat(counts.http, (n) => post(port, path, agent, `request ${n}`))),
    ...[long, long, short].map((more) => repeat(counts.grpc, () => grpcStream(client, more))),
    ...[long, long, short].map((more) => repeat(counts.websocket, () => webSocketStream(port, more))),
  ];
  return {
    async stop() {
      running = false;
      await Promise.all(loops);
      agent.destroy();
      client.close();
      return counts;
    },
  };
}
