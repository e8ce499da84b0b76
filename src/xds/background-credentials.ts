import type { Socket } from "node:net";
import type * as GrpcModule from "@grpc/grpc-js";

type Credentials = GrpcModule.ChannelCredentials;

/** The same credentials, on sockets that let the process end. Credentials are the only place where grpc-js shows them. */
export function backgroundCredentials(grpc: typeof GrpcModule, inner: Credentials): Credentials {
  return new (class extends grpc.ChannelCredentials {
    _isSecure(): boolean {
      return inner._isSecure();
    }

    _equals(other: Credentials): boolean {
      return other === this;
    }

    _createSecureConnector(
      ...parameters: Parameters<Credentials["_createSecureConnector"]>
    ): GrpcModule.experimental.SecureConnector {
      const connector = inner._createSecureConnector(...parameters);
      return {
        async connect(socket): Promise<GrpcModule.experimental.SecureConnectResult> {
          const result = await connector.connect(socket.unref());
          keepUnreferenced(result.socket);
          return result;
        },
        waitForReady: () => connector.waitForReady(),
        getCallCredentials: () => connector.getCallCredentials(),
        destroy: () => connector.destroy(),
      };
    }
  })();
}

/** grpc-js references the socket for as long as a call is open, and a discovery stream always is. */
function keepUnreferenced(socket: Socket): void {
  socket.unref();
  socket.ref = (): Socket => socket;
}
