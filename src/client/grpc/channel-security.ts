import type { Socket } from "node:net";
import { type CallCredentials, ChannelCredentials, type ChannelOptions, type experimental } from "@grpc/grpc-js";
import type { CallerTls } from "../../http/grpc-caller.ts";
import { FallbackConnector } from "./credentials.ts";

/** What a channel's credentials ask of the connections that the engine makes for it. */
export class ChannelSecurity implements CallerTls {
  pools: Set<{ drain(): void }> | undefined = new Set();
  readonly isFallback: boolean;
  /** Whether the cluster alone decides, so that connections are shared with other channels. */
  readonly leftToCluster: boolean;
  readonly callCredentials: CallCredentials;
  private readonly connector: experimental.SecureConnector;

  constructor(helper: experimental.ChannelControlHelper, target: experimental.GrpcUri, options: ChannelOptions) {
    const credentials = credentialsOf(helper);
    const connector = credentials._createSecureConnector(target, options);
    this.connector = connector;
    this.isFallback = connector instanceof FallbackConnector;
    this.leftToCluster = connector instanceof FallbackConnector ? connector.allowsPlaintext : !credentials._isSecure();
    this.callCredentials = connector.getCallCredentials();
  }

  async handshake(socket: Socket): Promise<Socket> {
    await this.connector.waitForReady();
    const result = await this.connector.connect(socket);
    if (!result.secure) throw new Error("the channel's credentials need TLS, and none is configured for this host");
    return result.socket;
  }

  close(): void {
    const { pools } = this;
    this.pools = undefined;
    for (const pool of pools ?? []) pool.drain();
    this.connector.destroy();
  }
}

/** grpc-js shows a policy the credentials only through a subchannel. This one is never asked to connect. */
function credentialsOf(helper: experimental.ChannelControlHelper): ChannelCredentials {
  const subchannel = helper.createSubchannel({ path: "nuncio" }, { "grpc.enable_channelz": 0 });
  const { channel } = subchannel as { channel?: { credentials?: unknown } };
  if (channel?.credentials instanceof ChannelCredentials) return channel.credentials;
  throw new Error("this version of @grpc/grpc-js hides the channel's credentials; nuncio/grpc needs 1.14");
}
