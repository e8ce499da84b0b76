import { createHash } from "node:crypto";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { secretSupport } from "./secret.ts";
import { tlsCertificateSupport } from "./tls-certificate.ts";
import { parseTlsContext, type TlsContext, tlsContextSupport } from "./tls-context.ts";
import { tlsParametersSupport } from "./tls-parameters.ts";
import { tlsValidationSupport } from "./tls-validation.ts";

const UPSTREAM_TLS = "envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext";
const RAW_BUFFER = "envoy.extensions.transport_sockets.raw_buffer.v3.RawBuffer";

export interface UpstreamTls extends TlsContext {
  readonly sni: string | undefined;
  /** The same for two configs only if a connection made for one will do for the other. */
  readonly fingerprint: string;
}

export const transportSocketSupport: readonly SupportTable[] = [
  secretSupport,
  tlsCertificateSupport,
  tlsContextSupport,
  tlsParametersSupport,
  tlsValidationSupport,
  {
    "envoy.config.core.v3.TransportSocket": { implemented: ["name", "typed_config"] },
    [RAW_BUFFER]: { implemented: [] },
    [UPSTREAM_TLS]: {
      implemented: ["common_tls_context", "sni"],
      inert: { max_session_keys: "sessions are not resumed" },
    },
  },
];

/** Undefined for plaintext. */
export function parseUpstreamSocket(
  proto: Message<"envoy.config.core.v3.TransportSocket">,
  at: FieldPath,
): UpstreamTls | undefined {
  const configAt = at.field("typed_config");
  const any = proto.typed_config;
  if (any === undefined) {
    if (proto.name === "envoy.transport_sockets.raw_buffer" || proto.name === "raw_buffer") return undefined;
    throw configAt.error("is required");
  }
  const typeName = configAt.typeOf(any);
  if (typeName === UPSTREAM_TLS) return parseUpstreamTls(configAt.unpack(any, UPSTREAM_TLS), configAt);
  if (typeName !== RAW_BUFFER) throw configAt.unsupported(`the transport socket ${typeName}`);
  configAt.unpack(any, RAW_BUFFER);
  return undefined;
}

function parseUpstreamTls(proto: Message<typeof UPSTREAM_TLS>, at: FieldPath): UpstreamTls {
  const commonAt = at.field("common_tls_context");
  const context = parseTlsContext(proto.common_tls_context ?? {}, commonAt, "TLSv1.2");
  const { identities, identitySecrets, validation } = context;
  if (identities.length + identitySecrets.length > 1) throw commonAt.error("may have only one client certificate");
  if (proto.sni?.includes("\0")) throw at.field("sni").error("must not contain a NUL byte");
  const fingerprint = createHash("sha256")
    .update(at.schema.encode(UPSTREAM_TLS, proto))
    // A file may have new content under the same name.
    .update(JSON.stringify([identities[0]?.cert, validation?.authorities, validation?.crls]))
    .digest("base64");
  return Object.freeze({ ...context, sni: proto.sni, fingerprint });
}
