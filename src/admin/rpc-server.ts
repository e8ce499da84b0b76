import type { Socket } from "node:net";
import {
  type handleUnaryCall,
  type MethodDefinition,
  ServerCredentials,
  type ServerDuplexStream,
  type ServerWritableStream,
  type StatusObject,
  status,
} from "@grpc/grpc-js";
import type { ConfigView } from "../runtime/config-view.ts";
import { grpcMethod } from "../schema/grpc-method.ts";
import type { Message } from "../schema/message.ts";
import { type Logger, messageOf } from "../telemetry/logger.ts";
import { createGrpcServer } from "../xds/grpc-server.ts";
import { AdminError } from "./admin-error.ts";
import { clientStatus } from "./client-status.ts";
import { selectDump } from "./config-dump.ts";
import {
  configDumpMethod,
  type DumpChunk,
  type DumpRequest,
  type DumpResponse,
  streamDumpMethod,
} from "./dump-method.ts";
import { packDump, printDump } from "./dump-output.ts";
import { explainLive } from "./explain/explain.ts";
import { type ExplainResponse, explainMethod } from "./explain/explain-method.ts";
import type { ExplainRequest } from "./explain/question.ts";
import { inChunks } from "./pacing.ts";
import { DUMP_SECTIONS } from "./sections.ts";

const STATUS_REQUEST = "envoy.service.status.v3.ClientStatusRequest";
const STATUS_RESPONSE = "envoy.service.status.v3.ClientStatusResponse";
const MOST_CALLS_PER_CONNECTION = 100;
const IDLE_TIMEOUT_MS = 300_000;
/** After a protocol error `node:http2` stops reading and reports nothing, so only a ping finds the connection dead. */
const PING_INTERVAL_MS = 60_000;

type StatusRequest = Message<typeof STATUS_REQUEST>;
type StatusResponse = Message<typeof STATUS_RESPONSE>;
type Handler<Request, Response> = (view: ConfigView, request: Request, abandoned: () => boolean) => Promise<Response>;

export interface RpcServer {
  /** Takes a connection whose HTTP/2 preface is still unread. */
  accept(socket: Socket): void;
  close(): void;
}

async function configDump(view: ConfigView, request: DumpRequest, abandoned: () => boolean): Promise<DumpResponse> {
  const dump = await selectDump(view, DUMP_SECTIONS, request, abandoned);
  return { configs: await packDump(view.schema, dump, abandoned) };
}

async function explainRequest(view: ConfigView, request: ExplainRequest): Promise<ExplainResponse> {
  const explanation = await explainLive(view, request);
  return { summary: explanation.summary, json: JSON.stringify(explanation) };
}

export function createRpcServer(view: ConfigView, log: Logger): RpcServer {
  function statusOf(error: unknown): Partial<StatusObject> {
    if (error instanceof AdminError) {
      return { code: error.kind === "not-found" ? status.NOT_FOUND : status.INVALID_ARGUMENT, details: error.message };
    }
    log.error(`admin: ${messageOf(error)}`);
    return { code: status.INTERNAL, details: "internal error; see the proxy's log" };
  }

  function unary<Request, Response>(handle: Handler<Request, Response>): handleUnaryCall<Request, Response> {
    return (call, respond) => {
      handle(view, call.request, () => call.cancelled).then(
        (response) => respond(null, response),
        (error: unknown) => respond(statusOf(error)),
      );
    };
  }

  /** One request at a time, so a client that does not read has one response waiting and no more. */
  async function streamClientStatus(call: ServerDuplexStream<StatusRequest, StatusResponse>): Promise<void> {
    try {
      for await (const request of call.iterator({ destroyOnReturn: false })) {
        const response = await clientStatus(view, request, () => call.cancelled);
        await new Promise((written) => call.write(response, written));
      }
      call.end();
    } catch (error) {
      if (!call.cancelled) call.emit("error", statusOf(error));
    }
  }

  async function streamDump(call: ServerWritableStream<DumpRequest, DumpChunk>): Promise<void> {
    let wake = (): void => {};
    for (const event of ["drain", "cancelled", "close"]) call.on(event, () => wake());
    try {
      const dump = await selectDump(view, DUMP_SECTIONS, call.request, () => call.cancelled);
      for await (const json of inChunks(printDump(view.schema, dump))) {
        if (call.cancelled || call.destroyed) return;
        if (!call.write({ json })) await new Promise<void>((resolve) => (wake = resolve));
      }
      call.end();
    } catch (error) {
      if (!call.cancelled) call.emit("error", statusOf(error));
    }
  }

  function statusMethod(name: string, streams: boolean): MethodDefinition<StatusRequest, StatusResponse> {
    const path = `/envoy.service.status.v3.ClientStatusDiscoveryService/${name}`;
    const shape = { requestStream: streams, responseStream: streams };
    return grpcMethod(view.schema, path, STATUS_REQUEST, STATUS_RESPONSE, shape);
  }

  const server = createGrpcServer({
    "grpc.enable_channelz": 0,
    "grpc.max_concurrent_streams": MOST_CALLS_PER_CONNECTION,
    "grpc.max_connection_idle_ms": IDLE_TIMEOUT_MS,
    "grpc.keepalive_time_ms": PING_INTERVAL_MS,
    "grpc.keepalive_timeout_ms": 20_000,
  });
  server.addService(
    { dump: configDumpMethod(view.schema), stream: streamDumpMethod(view.schema) },
    { dump: unary(configDump), stream: streamDump },
  );
  server.addService(
    { fetch: statusMethod("FetchClientStatus", false), stream: statusMethod("StreamClientStatus", true) },
    { fetch: unary(clientStatus), stream: streamClientStatus },
  );
  server.addService({ explain: explainMethod(view.schema) }, { explain: unary(explainRequest) });
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  return { accept: (socket) => injector.injectConnection(socket), close: () => server.forceShutdown() };
}
