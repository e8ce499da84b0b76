import type { ServerHttp2Stream } from "node:http2";
import { type ChannelOptions, Server } from "@grpc/grpc-js";

type StreamHandler = (interceptors: unknown, stream: ServerHttp2Stream, ...rest: unknown[]) => void;

/** Which one grpc-js uses depends on `grpc.enable_channelz`. */
const HANDLERS = ["_streamHandler", "_channelzHandler"] as const;

/**
 * A grpc-js server that no client can crash. Left alone, it answers a stream that was reset as it opened, which throws
 * outside any handler of ours. The methods are private, so a test checks that this still holds.
 */
export function createGrpcServer(options: ChannelOptions): Server {
  const server = new Server(options);
  const internals = server as unknown as Record<(typeof HANDLERS)[number], StreamHandler>;
  for (const name of HANDLERS) {
    const handle = internals[name].bind(server);
    internals[name] = (interceptors, stream, ...rest): void => {
      try {
        handle(interceptors, stream, ...rest);
      } catch {
        stream.destroy();
      }
    };
  }
  return server;
}
