import type { ServerHttp2Stream } from "node:http2";
import { type ChannelOptions, Server } from "@grpc/grpc-js";

type StreamHandler = (interceptors: unknown, stream: ServerHttp2Stream, ...rest: unknown[]) => void;

/**
 * A grpc-js server that no client can crash. Left alone, it answers a stream that was reset as it opened, which throws
 * outside any handler of ours. The method is private, so a test checks that this still holds.
 */
export function createGrpcServer(options: ChannelOptions): Server {
  const server = new Server({ ...options, "grpc.enable_channelz": 0 });
  const internals = server as unknown as { _streamHandler: StreamHandler };
  const handle = internals._streamHandler.bind(server);
  internals._streamHandler = (interceptors, stream, ...rest): void => {
    try {
      handle(interceptors, stream, ...rest);
    } catch {
      stream.destroy();
    }
  };
  return server;
}
