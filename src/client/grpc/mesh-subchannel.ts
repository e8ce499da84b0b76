import {
  type CallCredentials,
  type ChannelOptions,
  connectivityState,
  experimental,
  type Metadata,
} from "@grpc/grpc-js";
import { THIS_PROCESS } from "../../http/address.ts";
import { systemClock } from "../../http/clock.ts";
import { RequestHead } from "../../http/head.ts";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import type { HttpService } from "../../runtime/front-door.ts";
import type { ActiveCalls } from "../active-calls.ts";
import type { Target } from "../mesh-client.ts";
import type { CallListener } from "./call-inbox.ts";
import type { ChannelSecurity } from "./channel-security.ts";
import { type CallChannel, EngineCall } from "./engine-call.ts";
import { requestHeadersOf } from "./metadata.ts";

const DEFAULT_MAX_RECEIVE_BYTES = 4 * 1024 * 1024;

/** The engine, in the shape of as much of a subchannel as grpc-js uses of one that has been picked. */
export class MeshSubchannel implements CallChannel, experimental.Picker {
  closedBecause: string | undefined = undefined;
  readonly clock = systemClock;
  readonly connection: ConnectionInfo;
  readonly maxReceiveBytes: number;
  private readonly userAgent: string;
  private readonly scheme: string;
  private readonly picked: experimental.PickResult = {
    pickResultType: experimental.PickResultType.COMPLETE,
    subchannel: this as unknown as experimental.SubchannelInterface,
    status: null,
    onCallStarted: null,
    onCallEnded: null,
  };

  constructor(
    readonly name: string,
    private readonly target: Target,
    private readonly security: ChannelSecurity,
    readonly calls: ActiveCalls,
    options: ChannelOptions,
  ) {
    const grpcCaller = { tls: security.leftToCluster ? undefined : security };
    this.connection = { id: 0, remote: THIS_PROCESS, local: THIS_PROCESS, grpcCaller };
    this.scheme = security.leftToCluster ? "http" : "https";
    this.maxReceiveBytes = options["grpc.max_receive_message_length"] ?? DEFAULT_MAX_RECEIVE_BYTES;
    this.userAgent = [options["grpc.primary_user_agent"], "grpc-node-js nuncio", options["grpc.secondary_user_agent"]]
      .filter(Boolean)
      .join(" ");
  }

  get service(): HttpService | undefined {
    return this.target.service;
  }

  pick(): experimental.PickResult {
    return this.picked;
  }

  createCall(metadata: Metadata, host: string, method: string, listener: CallListener, callNumber = 0): EngineCall {
    const head = new RequestHead("POST", this.scheme, host, method, requestHeadersOf(metadata, this.userAgent));
    return new EngineCall(this, head, metadata.getOptions().waitForReady === true, listener, callNumber);
  }

  getCallCredentials(): CallCredentials {
    return this.security.callCredentials;
  }

  getConnectivityState(): connectivityState {
    return connectivityState.READY;
  }

  getRealSubchannel(): this {
    return this;
  }

  /** This and the next are for grpc-js's traces. */
  getAddress(): string {
    return this.name;
  }

  getChannelzRef(): Readonly<{ id: number }> {
    return { id: 0 };
  }
}
