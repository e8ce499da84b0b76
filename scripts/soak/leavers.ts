import { randomInt } from "node:crypto";
import { constants } from "node:http2";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { Ports } from "./config.ts";
import { Http2Client } from "./requests.ts";

const UNANSWERED = { ":path": "/a", "x-never-answer": "1" };
const UNREAD = { ":path": "/a", "x-bytes": "1000000" };
const TLS_RECORD_START = "\x16\x03\x01\x02\x00\x01";

const stay = (): Promise<void> => sleep(randomInt(40));
const head = (line: string, ...fields: string[]): string =>
  [`${line} HTTP/1.1`, "host: soak", ...fields, "\r\n"].join("\r\n");

async function writeAndLeave(port: number, bytes: string): Promise<void> {
  const socket = connect(port, "127.0.0.1").on("error", () => {});
  socket.write(bytes, "latin1");
  await stay();
  if (randomInt(2) && !socket.connecting) socket.resetAndDestroy();
  else socket.destroy();
}

async function cancelStream(client: Http2Client, headers: Record<string, string>): Promise<void> {
  const stream = client.session.request(headers).on("error", () => {});
  await stay();
  stream.resume().close(constants.NGHTTP2_CANCEL);
}

async function dropSession(client: Http2Client): Promise<void> {
  for (const headers of [UNANSWERED, UNREAD]) client.session.request(headers).on("error", () => {});
  await stay();
  client.close();
}

/** Ways to go before an exchange is over. `shared` also carries checked requests, which must not suffer. */
export function leavers(ports: Ports, ca: string, shared: Http2Client): (() => Promise<void>)[] {
  const upgrade = ["connection: upgrade", "upgrade: websocket", "sec-websocket-key: c29hayBzb2FrIHNvYWsgIQ=="];
  return [
    () => writeAndLeave(ports.web, "GET /a HTTP/1.1\r\nhos"),
    () => writeAndLeave(ports.web, `${head("POST /a", "content-length: 1000")}part`),
    () => writeAndLeave(ports.web, head("GET /b", "x-never-answer: 1")),
    () => writeAndLeave(ports.web, head("GET /b", "x-bytes: 10000000")),
    () => writeAndLeave(ports.web, head("GET /websocket", ...upgrade)),
    () => writeAndLeave(ports.tls, TLS_RECORD_START),
    () => writeAndLeave(ports.tcp, "unread"),
    () => cancelStream(shared, UNANSWERED),
    () => cancelStream(shared, UNREAD),
    () => cancelStream(shared, { ":method": "POST", ":path": "/grpc/Echo", "content-type": "application/grpc" }),
    () => dropSession(new Http2Client(`https://127.0.0.1:${ports.tls}`, ca)),
  ];
}
