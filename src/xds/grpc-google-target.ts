import { readDataSource } from "../resources/data-source.ts";
import { parseCertificates, parseIdentity } from "../resources/tls-certificate.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { CertificateFiles } from "../tls/certificate-files.ts";
import type { Identity } from "../tls/settings.ts";

/** A server that gRPC finds and verifies by its own rules. */
export interface GoogleTarget {
  readonly kind: "uri";
  readonly uri: string;
  /** Absent for plaintext. Without `roots`, the default roots are trusted. */
  readonly tls?: Readonly<{ roots: string | undefined; identity: Identity | undefined }>;
  /** In place of `tls`. They are read for each connection. */
  readonly tlsFiles?: CertificateFiles;
  readonly channelArgs?: Readonly<Record<string, string | number>>;
}

const LARGEST_INT = 2 ** 31 - 1;

/** Each with its least value. */
const NUMBER_ARGS: ReadonlyMap<string, number> = new Map([
  ["grpc.keepalive_time_ms", 1],
  ["grpc.keepalive_timeout_ms", 1],
  ["grpc.keepalive_permit_without_calls", 0],
  ["grpc.max_receive_message_length", -1],
  ["grpc.max_send_message_length", -1],
]);
const STRING_ARGS = ["grpc.default_authority", "grpc.ssl_target_name_override", "grpc.primary_user_agent"];

export const googleGrpcSupport: SupportTable = {
  "envoy.config.core.v3.GrpcService.GoogleGrpc": {
    implemented: ["target_uri", "channel_credentials", "channel_args"],
    inert: {
      stat_prefix: "there are no statistics for gRPC clients",
      per_stream_buffer_limit_bytes: "buffer tuning",
    },
  },
  "envoy.config.core.v3.GrpcService.GoogleGrpc.ChannelCredentials": { implemented: ["ssl_credentials"] },
  "envoy.config.core.v3.GrpcService.GoogleGrpc.SslCredentials": {
    implemented: ["root_certs", "private_key", "cert_chain"],
  },
  "envoy.config.core.v3.GrpcService.GoogleGrpc.ChannelArgs": { implemented: ["args"] },
  "envoy.config.core.v3.GrpcService.GoogleGrpc.ChannelArgs.Value": { implemented: ["string_value", "int_value"] },
};

export function parseGoogleTarget(
  proto: Message<"envoy.config.core.v3.GrpcService.GoogleGrpc">,
  at: FieldPath,
): GoogleTarget {
  if (proto.target_uri === undefined) throw at.field("target_uri").error("is required");
  const ssl = proto.channel_credentials?.ssl_credentials;
  return Object.freeze({
    kind: "uri",
    uri: proto.target_uri,
    tls: ssl && parseSsl(ssl, at.field("channel_credentials.ssl_credentials")),
    channelArgs: proto.channel_args && parseChannelArgs(proto.channel_args, at.field("channel_args.args")),
  });
}

function parseSsl(
  { root_certs, private_key, cert_chain }: Message<"envoy.config.core.v3.GrpcService.GoogleGrpc.SslCredentials">,
  at: FieldPath,
): GoogleTarget["tls"] {
  const rootsAt = at.field("root_certs");
  return {
    roots: root_certs && parseCertificates(readDataSource(root_certs, rootsAt).toString(), rootsAt).join(""),
    identity:
      (private_key ?? cert_chain) && parseIdentity({ certificate_chain: cert_chain, private_key }, at, "cert_chain"),
  };
}

function parseChannelArgs(
  proto: Message<"envoy.config.core.v3.GrpcService.GoogleGrpc.ChannelArgs">,
  at: FieldPath,
): GoogleTarget["channelArgs"] {
  const args: Record<string, string | number> = {};
  for (const [name, { int_value, string_value }] of proto.args ?? []) {
    const here = at.key(name);
    const least = NUMBER_ARGS.get(name);
    if (least !== undefined) {
      if (int_value === undefined || int_value < least || int_value > LARGEST_INT) {
        throw here.error(`must have an int_value from ${least} to ${LARGEST_INT}`);
      }
      args[name] = Number(int_value);
    } else if (STRING_ARGS.includes(name)) {
      if (string_value === undefined) throw here.error("must have a string_value");
      args[name] = string_value;
    } else if (name.startsWith("grpc.http2.") || name.endsWith("_reconnect_backoff_ms")) {
      here.inert("it tunes gRPC's C library");
    } else throw here.unsupported("this channel argument");
  }
  return args;
}
