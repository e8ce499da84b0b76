import { isIP, type Socket } from "node:net";
import type * as GrpcModule from "@grpc/grpc-js";
import { type Address, formatAddress } from "../http/address.ts";
import { messageOf } from "../telemetry/logger.ts";
import { type CertificateFiles, readCertificates, readIdentity } from "../tls/certificate-files.ts";
import type { TlsClient } from "../tls/tls-client.ts";
import { backgroundCredentials } from "./background-credentials.ts";
import type { GoogleTarget } from "./grpc-google-target.ts";
import type { GrpcService } from "./grpc-service.ts";

type Grpc = typeof GrpcModule;

/** What it takes to connect to a cluster, as of one moment. */
export interface ClusterAccess {
  readonly addresses: readonly Address[];
  /** By the index of an address. */
  tlsOf?(index: number): TlsClient | undefined;
  readonly keepalive?: Readonly<{ intervalMs: number; timeoutMs: number }>;
}

/** Gives undefined for a cluster that is unknown or still warming. */
export type ReachCluster = (name: string) => ClusterAccess | undefined;

export interface GrpcChannel {
  /** For the log. */
  readonly target: string;
  readonly client: GrpcModule.Client;
  readonly metadata: GrpcModule.Metadata;
  close(): void;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

const CHANNEL_OPTIONS: GrpcModule.ChannelOptions = Object.freeze({
  "grpc.enable_http_proxy": 0,
  "grpc.enable_retries": 0,
  "grpc.enable_channelz": 0,
  "grpc.service_config_disable_resolution": 1,
  // The shared pool would tie runtimes together, and add its own back-off to ours.
  "grpc.use_local_subchannel_pool": 1,
  // By default a gRPC server hangs up on a client that pings more often than this.
  "grpc.keepalive_time_ms": 300_000,
  "grpc.keepalive_timeout_ms": 20_000,
  "grpc-node.flow_control_window": 4 * 1024 * 1024,
});

/** A channel for one attempt to reach a service. Successive attempts take a cluster's addresses in turn. */
export function openChannel(
  grpc: Grpc,
  service: GrpcService,
  reach: ReachCluster,
  attempt: number,
  inBackground = false,
): GrpcChannel {
  const adapt = (credentials: GrpcModule.ChannelCredentials): GrpcModule.ChannelCredentials =>
    inBackground ? backgroundCredentials(grpc, credentials) : credentials;
  const metadata = new grpc.Metadata();
  for (const [key, value] of service.metadata ?? []) metadata.add(key, value);
  const options = {
    ...CHANNEL_OPTIONS,
    "grpc.max_receive_message_length": service.maxMessageBytes,
    ...(service.authority !== undefined && { "grpc.default_authority": service.authority }),
  };
  if (service.target.kind === "uri") {
    const { uri, tlsFiles, channelArgs } = service.target;
    const tls = tlsFiles ? readTls(tlsFiles) : service.target.tls;
    const client = new grpc.Client(uri, adapt(googleCredentials(grpc, tls)), { ...options, ...channelArgs });
    return { target: uri, client, metadata, close: () => client.close() };
  }

  const { addresses = [], tlsOf, keepalive } = reach(service.target.name) ?? {};
  const address = addresses[attempt % addresses.length];
  if (address === undefined) throw new Error(`cluster ${JSON.stringify(service.target.name)} has no endpoints`);
  const target = targetOf(address);
  const tls = tlsOf?.(attempt % addresses.length);
  const hangUp = new AbortController();
  const client = new grpc.Client(target, adapt(clusterCredentials(grpc, tls, hangUp.signal)), {
    ...options,
    ...(keepalive && { "grpc.keepalive_timeout_ms": Math.min(keepalive.timeoutMs, LONGEST_TIMER_MS) }),
    ...(keepalive && keepalive.intervalMs <= LONGEST_TIMER_MS && { "grpc.keepalive_time_ms": keepalive.intervalMs }),
  });
  const close = (): void => {
    client.close();
    hangUp.abort();
  };
  return { target, client, metadata, close };
}

function targetOf(address: Address): string {
  if (address.kind === "pipe") return `unix:${address.path}`;
  const family = isIP(address.host);
  return `${family === 0 ? "dns" : `ipv${family}`}:${formatAddress(address)}`;
}

function readTls({ roots, identity }: CertificateFiles): GoogleTarget["tls"] {
  return { roots: roots && readCertificates(roots).join(""), identity: identity && readIdentity(identity) };
}

function googleCredentials(grpc: Grpc, tls: GoogleTarget["tls"]): GrpcModule.ChannelCredentials {
  if (tls === undefined) return grpc.credentials.createInsecure();
  const pems = [tls.roots, tls.identity?.key, tls.identity?.cert];
  const [roots, key, chain] = pems.map((pem) => (pem === undefined ? null : Buffer.from(pem)));
  return grpc.credentials.createSsl(roots, key, chain);
}

/** grpc-js opens the socket, and the cluster's own TLS secures it. */
function clusterCredentials(
  grpc: Grpc,
  tls: TlsClient | undefined,
  closed: AbortSignal,
): GrpcModule.ChannelCredentials {
  const connect = async (socket: Socket): Promise<GrpcModule.experimental.SecureConnectResult> => {
    closed.throwIfAborted();
    // Left to grpc-js, a socket whose peer is silent would stay open.
    const destroy = (): void => void socket.destroy();
    closed.addEventListener("abort", destroy);
    socket.on("error", () => {}).once("close", () => closed.removeEventListener("abort", destroy));
    if (tls === undefined) return { socket, secure: false };
    const secured = await tls.handshake(socket, "h2").catch((error: unknown) => Promise.reject(messageOf(error)));
    return { socket: secured, secure: true };
  };
  return new (class extends grpc.ChannelCredentials {
    _isSecure(): boolean {
      return tls !== undefined;
    }

    _equals(other: GrpcModule.ChannelCredentials): boolean {
      return other === this;
    }

    _createSecureConnector(): GrpcModule.experimental.SecureConnector {
      return {
        connect,
        waitForReady: async (): Promise<void> => {},
        getCallCredentials: () => grpc.CallCredentials.createEmpty(),
        destroy: (): void => {},
      };
    }
  })();
}
