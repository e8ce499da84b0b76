import type { Socket } from "node:net";
import { type CallCredentials, ChannelCredentials, type ChannelOptions, type experimental } from "@grpc/grpc-js";

type SecureConnector = experimental.SecureConnector;

/** The connector of the fallback credentials, marked as giving way to a cluster's TLS. */
export class FallbackConnector implements SecureConnector {
  constructor(
    private readonly fallback: SecureConnector,
    /** The fallback is insecure, and there are no call credentials that would need more. */
    readonly allowsPlaintext: boolean,
  ) {}

  connect(socket: Socket): Promise<experimental.SecureConnectResult> {
    return this.fallback.connect(socket);
  }

  waitForReady(): Promise<void> {
    return this.fallback.waitForReady();
  }

  getCallCredentials(): CallCredentials {
    return this.fallback.getCallCredentials();
  }

  destroy(): void {
    this.fallback.destroy();
  }
}

/** Uses the TLS that the control plane gives a cluster, and the fallback credentials where it gives none. */
export class XdsChannelCredentials extends ChannelCredentials {
  constructor(private readonly fallbackCredentials: ChannelCredentials) {
    super();
    if (!(fallbackCredentials instanceof ChannelCredentials)) {
      throw new TypeError("the fallback must be ChannelCredentials from the copy of @grpc/grpc-js that nuncio uses");
    }
  }

  _isSecure(): boolean {
    return true;
  }

  _equals(other: ChannelCredentials): boolean {
    return other instanceof XdsChannelCredentials && this.fallbackCredentials._equals(other.fallbackCredentials);
  }

  _createSecureConnector(
    target: experimental.GrpcUri,
    options: ChannelOptions,
    callCredentials?: CallCredentials,
  ): SecureConnector {
    const fallback = this.fallbackCredentials;
    const connector = fallback._createSecureConnector(target, options, callCredentials);
    return new FallbackConnector(connector, !fallback._isSecure() && callCredentials === undefined);
  }
}
