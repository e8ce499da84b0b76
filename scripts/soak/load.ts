import { Agent } from "node:http";
import { Agent as TlsAgent } from "node:https";
import { setTimeout as sleep } from "node:timers/promises";
import { Client, credentials } from "@grpc/grpc-js";
import type { Ports, SoakConfig } from "./config.ts";
import { leavers } from "./leavers.ts";
import type { Ledger } from "./ledger.ts";
import { checkedRequest, Http2Client, http1Sender, type Send } from "./requests.ts";
import { grpcStream, tcpStream, webSocketStream } from "./streams.ts";

const PAUSE_MS = 50;
const LEAVER_PAUSE_MS = 500;
const STREAM_MESSAGES = [1, 10, 200];
/** A TCP stream must end within the drain time of its listener. */
const TCP_MESSAGES = [1, 10];
const GRPC_OPTIONS = {
  "grpc.enable_retries": 0,
  "grpc.enable_http_proxy": 0,
  "grpc.initial_reconnect_backoff_ms": 100,
  "grpc.max_reconnect_backoff_ms": 100,
};

/** Runs every client until `running` is false, and counts those that left early. Nothing that was sent is retried. */
export async function runLoad(
  ports: Ports,
  ca: string,
  config: SoakConfig,
  ledger: Ledger,
  running: () => boolean,
): Promise<{ left: number; moved: number }> {
  const plainAgents = [true, true, true, false].map((keepAlive) => new Agent({ keepAlive }));
  const tlsAgents = [true, true, false].map((keepAlive) => new TlsAgent({ keepAlive, ca }));
  const http2 = new Http2Client(`http://127.0.0.1:${ports.web}`, ca);
  const http2Tls = new Http2Client(`https://127.0.0.1:${ports.tls}`, ca);
  const grpc = new Client(`ipv4:127.0.0.1:${ports.web}`, credentials.createInsecure(), GRPC_OPTIONS);
  let left = 0;

  async function repeat(kind: string, exchange: () => Promise<void>): Promise<void> {
    for (; running(); await sleep(PAUSE_MS)) await ledger.record(kind, exchange);
  }
  async function keepLeaving(leave: () => Promise<void>): Promise<void> {
    for (; running(); left++) await leave().then(() => sleep(LEAVER_PAUSE_MS));
  }
  const requests = (kind: string, send: Send): Promise<void> => repeat(kind, () => checkedRequest(send, config));

  await Promise.all([
    ...plainAgents.map((agent) => requests("HTTP/1.1 requests", http1Sender(ports.web, agent))),
    ...tlsAgents.map((agent) => requests("HTTP/1.1 requests over TLS", http1Sender(ports.tls, agent))),
    ...[http2, http2, http2].map(({ send }) => requests("HTTP/2 requests", send)),
    ...[http2Tls, http2Tls].map(({ send }) => requests("HTTP/2 requests over TLS", send)),
    ...STREAM_MESSAGES.map((messages) => repeat("gRPC streams", () => grpcStream(grpc, messages))),
    ...STREAM_MESSAGES.map((messages) => repeat("WebSockets", () => webSocketStream(ports.web, messages))),
    ...TCP_MESSAGES.map((messages) => repeat("TCP connections", () => tcpStream(ports.tcp, messages))),
    ...leavers(ports, ca, http2).map(keepLeaving),
  ]);
  for (const agent of [...plainAgents, ...tlsAgents]) agent.destroy();
  for (const client of [http2, http2Tls, grpc]) client.close();
  return { left, moved: http2.moved + http2Tls.moved };
}
