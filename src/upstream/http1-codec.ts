import type { Codec } from "./codec.ts";
import type { Http1Connection } from "./http1-connection.ts";
import { NativeConnection } from "./http1-native-connection.ts";
import { NodeConnection } from "./http1-node-connection.ts";

export const http1Codec: Codec<Http1Connection> = {
  streamLimit: (): number => 1,
  attach: (socket, owner): Http1Connection =>
    owner.services.http1Codec === "node" ? new NodeConnection(socket, owner) : new NativeConnection(socket, owner),
};
