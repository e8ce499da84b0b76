import type { SecureVersion } from "node:tls";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { checksPeers } from "../tls/peer-check.ts";
import type { Identity, TlsParameters } from "../tls/settings.ts";
import { type ConfigSource, parseConfigSource } from "../xds/config-source.ts";
import { identityProviderOf, rootsProviderOf } from "./certificate-provider.ts";
import { NO_PEER_METADATA, PEER_EXCHANGE_ALPN } from "./istio-telemetry.ts";
import { parseIdentity } from "./tls-certificate.ts";
import { parseTlsParameters } from "./tls-parameters.ts";
import { combineValidation, parseValidationPart, type ValidationPart, validationProblem } from "./tls-validation.ts";

const COMMON = "envoy.extensions.transport_sockets.tls.v3.CommonTlsContext";

export interface SecretReference {
  readonly name: string;
  /** Absent for one of the bootstrap's static secrets. */
  readonly source: ConfigSource | undefined;
  /** The name is that of a certificate provider, and not of a secret. */
  readonly isProvider?: boolean;
  /** The field that holds the reference, for errors. */
  readonly path: string;
}

/** The TLS settings that clients and servers have in common. */
export interface TlsContext {
  readonly parameters: TlsParameters;
  readonly alpn: readonly string[];
  readonly identities: readonly Identity[];
  readonly identitySecrets: readonly SecretReference[];
  /** The secret is merged into this when there are both. */
  readonly validation: ValidationPart | undefined;
  readonly validationSecret: SecretReference | undefined;
}

const PROVIDER_INSTANCE = Object.freeze({
  implemented: ["instance_name"] as const,
  inert: { certificate_name: "a file watcher has one certificate and one set of roots" },
});

export const tlsContextSupport: SupportTable = {
  [COMMON]: {
    implemented: [
      "tls_params",
      "tls_certificates",
      "tls_certificate_sds_secret_configs",
      "validation_context",
      "validation_context_sds_secret_config",
      "combined_validation_context",
      "alpn_protocols",
      "tls_certificate_provider_instance",
      "tls_certificate_certificate_provider_instance",
      "validation_context_certificate_provider_instance",
    ],
    inert: { key_log: "session keys are never written down" },
  },
  "envoy.extensions.transport_sockets.tls.v3.CommonTlsContext.CombinedCertificateValidationContext": {
    implemented: [
      "default_validation_context",
      "validation_context_sds_secret_config",
      "validation_context_certificate_provider_instance",
    ],
  },
  "envoy.extensions.transport_sockets.tls.v3.CertificateProviderPluginInstance": PROVIDER_INSTANCE,
  "envoy.extensions.transport_sockets.tls.v3.CommonTlsContext.CertificateProviderInstance": PROVIDER_INSTANCE,
  "envoy.extensions.transport_sockets.tls.v3.SdsSecretConfig": { implemented: ["name", "sds_config"] },
};

export function parseTlsContext(
  proto: Message<typeof COMMON>,
  at: FieldPath,
  defaultMaxVersion: SecureVersion,
): TlsContext {
  const secretsField = "tls_certificate_sds_secret_configs";
  if (proto.tls_certificates?.length && proto[secretsField]?.length) {
    throw at.field(secretsField).error("cannot be set beside tls_certificates");
  }
  const provider = identityProviderOf(proto, at);
  return Object.freeze({
    parameters: parseTlsParameters(proto.tls_params ?? {}, at.field("tls_params"), defaultMaxVersion),
    alpn: at.each("alpn_protocols", proto.alpn_protocols, parseAlpn).flat(),
    identities: at.each("tls_certificates", proto.tls_certificates, (entry, here) => parseIdentity(entry, here)),
    identitySecrets: provider ? [provider] : at.each(secretsField, proto[secretsField], parseReference),
    ...parseValidation(proto, at),
  });
}

function parseValidation(
  proto: Message<typeof COMMON>,
  at: FieldPath,
): Pick<TlsContext, "validation" | "validationSecret"> {
  const provider = rootsProviderOf(proto, at);
  if (proto.validation_context) {
    const validation = parseValidationPart(proto.validation_context, at.field("validation_context"));
    const problem = provider ? undefined : validationProblem(combineValidation([validation]));
    if (problem !== undefined) throw at.field("validation_context").error(problem);
    return { validation, validationSecret: provider };
  }
  const combined = proto.combined_validation_context;
  const here = combined ? at.field("combined_validation_context") : at;
  const defaults = combined?.default_validation_context;
  const secret = (combined ?? proto).validation_context_sds_secret_config;
  if (combined && !provider) {
    if (!defaults) throw here.field("default_validation_context").error("is required");
    if (!secret) throw here.field("validation_context_sds_secret_config").error("is required");
  }
  return {
    validation: defaults && parseValidationPart(defaults, here.field("default_validation_context")),
    validationSecret: secret ? parseReference(secret, here.field("validation_context_sds_secret_config")) : provider,
  };
}

export function parseReference(
  proto: Message<"envoy.extensions.transport_sockets.tls.v3.SdsSecretConfig">,
  at: FieldPath,
): SecretReference {
  if (!proto.name) throw at.field("name").error("is required");
  const source = proto.sds_config && parseConfigSource(proto.sds_config, at.field("sds_config"));
  return Object.freeze({ name: proto.name, source, path: at.toString() });
}

/** Envoy takes several protocols in one entry, with commas between. */
export function parseAlpn(entry: string, at: FieldPath): string[] {
  const protocols = entry.split(",").filter((protocol) => protocol !== "");
  if (protocols.some((protocol) => Buffer.byteLength(protocol) > 255)) throw at.error("must be at most 255 bytes");
  if (protocols.includes(PEER_EXCHANGE_ALPN)) at.inert(`${PEER_EXCHANGE_ALPN} is left out: ${NO_PEER_METADATA}`);
  return protocols.filter((protocol) => protocol !== PEER_EXCHANGE_ALPN);
}

/** Whether there is a CA or a pin to check a peer against, or a secret that may bring one. */
export function mayVerifyPeers({ validation, validationSecret }: TlsContext): boolean {
  return validationSecret !== undefined || (validation !== undefined && checksPeers(combineValidation([validation])));
}
