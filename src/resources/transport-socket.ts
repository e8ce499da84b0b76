import { createHash } from "node:crypto";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { ServerSettings } from "../tls/tls-server.ts";
import {
  PROXY_PROTOCOL_SOCKET,
  parseUpstreamProxyProtocol,
  proxyProtocolSupport,
  type UpstreamProxyProtocol,
} from "./proxy-protocol.ts";
import { secretSupport } from "./secret.ts";
import { tlsCertificateSupport } from "./tls-certificate.ts";
import { mayVerifyPeers, parseTlsContext, type TlsContext, tlsContextSupport } from "./tls-context.ts";
import { tlsParametersSupport } from "./tls-parameters.ts";
import { tlsValidationSupport } from "./tls-validation.ts";

const UPSTREAM_TLS = "envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext";
const DOWNSTREAM_TLS = "envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext";
const RAW_BUFFER = "envoy.extensions.transport_sockets.raw_buffer.v3.RawBuffer";

const DEFAULT_SESSION_MS = 2 * 60 * 60 * 1000;
const OWN_TICKET_KEYS = "each process makes its own ticket keys";

type SocketProto = Message<"envoy.config.core.v3.TransportSocket">;

export interface DownstreamTls extends TlsContext, ServerSettings {
  /** The same for two configs only if a connection accepted under one will do for the other. */
  readonly fingerprint: string;
}

export interface UpstreamTls extends TlsContext {
  readonly sni: string | undefined;
  /** Whether an endpoint's host name replaces `sni`. */
  readonly sniFromHost: boolean;
  readonly checksSni: boolean;
  /** The same for two configs only if a connection made for one will do for the other. */
  readonly fingerprint: string;
}

export interface UpstreamSocket {
  /** Undefined for plaintext. */
  readonly tls: UpstreamTls | undefined;
  readonly proxyProtocol?: UpstreamProxyProtocol;
}

export const transportSocketSupport: readonly SupportTable[] = [
  proxyProtocolSupport,
  secretSupport,
  tlsCertificateSupport,
  tlsContextSupport,
  tlsParametersSupport,
  tlsValidationSupport,
  {
    "envoy.config.core.v3.TransportSocket": { implemented: ["name", "typed_config"] },
    [RAW_BUFFER]: { implemented: [] },
    [DOWNSTREAM_TLS]: {
      implemented: [
        "common_tls_context",
        "require_client_certificate",
        "disable_stateless_session_resumption",
        "disable_stateful_session_resumption",
        "session_timeout",
        "ocsp_staple_policy",
        "full_scan_certs_on_sni_mismatch",
        "prefer_client_ciphers",
      ],
      inert: { session_ticket_keys: OWN_TICKET_KEYS, session_ticket_keys_sds_secret_config: OWN_TICKET_KEYS },
    },
    [UPSTREAM_TLS]: {
      implemented: ["common_tls_context", "sni", "auto_host_sni", "auto_sni_san_validation"],
      inert: { max_session_keys: "sessions are not resumed" },
    },
  },
];

export function parseUpstreamSocket(proto: SocketProto, at: FieldPath): UpstreamSocket {
  const configAt = at.field("typed_config");
  const any = proto.typed_config;
  if (any === undefined || configAt.typeOf(any) !== PROXY_PROTOCOL_SOCKET) return { tls: parseInnerSocket(proto, at) };
  const wrapper = configAt.unpack(any, PROXY_PROTOCOL_SOCKET);
  return {
    tls: parseInnerSocket(wrapper.transport_socket ?? {}, configAt.field("transport_socket")),
    proxyProtocol: parseUpstreamProxyProtocol(wrapper, configAt),
  };
}

function parseInnerSocket(proto: SocketProto, at: FieldPath): UpstreamTls | undefined {
  const context = unpackTls(proto, at, UPSTREAM_TLS);
  return context && parseUpstreamTls(context, at.field("typed_config"));
}

/** Undefined for plaintext. */
export function parseDownstreamSocket(proto: SocketProto, at: FieldPath): DownstreamTls | undefined {
  const context = unpackTls(proto, at, DOWNSTREAM_TLS);
  return context && parseDownstreamTls(context, at.field("typed_config"));
}

function unpackTls<N extends typeof UPSTREAM_TLS | typeof DOWNSTREAM_TLS>(
  proto: SocketProto,
  at: FieldPath,
  wanted: N,
): Message<N> | undefined {
  const configAt = at.field("typed_config");
  const any = proto.typed_config;
  if (any === undefined) {
    if (proto.name === "envoy.transport_sockets.raw_buffer" || proto.name === "raw_buffer") return undefined;
    throw configAt.error("is required");
  }
  const typeName = configAt.typeOf(any);
  if (typeName === UPSTREAM_TLS || typeName === DOWNSTREAM_TLS) return configAt.unpack(any, wanted);
  if (typeName !== RAW_BUFFER) throw configAt.unsupported(`the transport socket ${typeName}`);
  configAt.unpack(any, RAW_BUFFER);
  return undefined;
}

function parseDownstreamTls(proto: Message<typeof DOWNSTREAM_TLS>, at: FieldPath): DownstreamTls {
  const commonAt = at.field("common_tls_context");
  const context = parseTlsContext(proto.common_tls_context ?? {}, commonAt, "TLSv1.3");
  if (context.identities.length + context.identitySecrets.length === 0) {
    throw commonAt.error("needs tls_certificates or tls_certificate_sds_secret_configs");
  }
  const stapling = proto.ocsp_staple_policy ?? "LENIENT_STAPLING";
  if (stapling !== "LENIENT_STAPLING") throw at.field("ocsp_staple_policy").unsupported(stapling);
  if (proto.require_client_certificate && !mayVerifyPeers(context)) {
    at.field("require_client_certificate").warn("lets in any certificate, because there is no trusted_ca and no pin");
  }
  const sessionSeconds = Math.floor((toMs(proto.session_timeout) ?? DEFAULT_SESSION_MS) / 1000);
  return Object.freeze({
    ...context,
    requiresCertificate: proto.require_client_certificate ?? false,
    sessionSeconds: proto.disable_stateless_session_resumption ? 0 : Math.min(sessionSeconds, 2 ** 31 - 1),
    scansOnMismatch: proto.full_scan_certs_on_sni_mismatch ?? false,
    prefersClientCiphers: proto.prefer_client_ciphers ?? false,
    fingerprint: fingerprintOf(at.schema.encode(DOWNSTREAM_TLS, proto), context),
  });
}

function parseUpstreamTls(proto: Message<typeof UPSTREAM_TLS>, at: FieldPath): UpstreamTls {
  const commonAt = at.field("common_tls_context");
  const context = parseTlsContext(proto.common_tls_context ?? {}, commonAt, "TLSv1.2");
  const { identities, identitySecrets } = context;
  if (identities.length + identitySecrets.length > 1) throw commonAt.error("may have only one client certificate");
  if (identitySecrets[0]?.isProvider && !mayVerifyPeers(context)) {
    throw commonAt.error("needs a ca_certificate_provider_instance, or another way to verify the server");
  }
  if (proto.sni?.includes("\0")) throw at.field("sni").error("must not contain a NUL byte");
  const fingerprint = fingerprintOf(at.schema.encode(UPSTREAM_TLS, proto), context);
  const { sni, auto_host_sni: sniFromHost = false, auto_sni_san_validation: checksSni = false } = proto;
  const { validation, validationSecret } = context;
  if (checksSni && !validationSecret && !validation?.authorities && !validation?.systemRoots) {
    throw at.field("auto_sni_san_validation").error("needs a validation context with trusted_ca");
  }
  return Object.freeze({ ...context, sni, sniFromHost, checksSni, fingerprint });
}

function fingerprintOf(encoded: Uint8Array, { identities, validation }: TlsContext): string {
  // A file may have new content under the same name.
  const content = JSON.stringify([identities.map(({ cert }) => cert), validation?.authorities, validation?.crls]);
  return createHash("sha256").update(encoded).update(content).digest("base64");
}
