import { parseStringMatcher } from "../match/string-matcher.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { pemBlocks } from "../tls/pem.ts";
import { createContext, reasonOf } from "../tls/secure-context.ts";
import type { NameMatcher, Validation } from "../tls/settings.ts";
import { coversHost, type NameType } from "../tls/subject-alt-names.ts";
import { readDataSource } from "./data-source.ts";
import { parseCertificates } from "./tls-certificate.ts";

const CONTEXT = "envoy.extensions.transport_sockets.tls.v3.CertificateValidationContext";

/** One CertificateValidationContext, which may be only a part of what is demanded. */
export interface ValidationPart {
  readonly authorities:
    | Readonly<{ certificates: readonly string[]; crls: readonly string[]; path?: string }>
    | undefined;
  readonly systemRoots: boolean;
  readonly crls: readonly string[] | undefined;
  readonly typedNames: readonly NameMatcher[];
  readonly untypedNames: readonly NameMatcher[];
  readonly certificatePins: readonly string[];
  readonly publicKeyPins: readonly string[];
  readonly acceptUntrusted: boolean;
}

export const NO_VALIDATION: ValidationPart = Object.freeze({
  authorities: undefined,
  systemRoots: false,
  crls: undefined,
  typedNames: [],
  untypedNames: [],
  certificatePins: [],
  publicKeyPins: [],
  acceptUntrusted: false,
});

export const tlsValidationSupport: SupportTable = {
  [CONTEXT]: {
    implemented: [
      "trusted_ca",
      "ca_certificate_provider_instance",
      "system_root_certs",
      "watched_directory",
      "crl",
      "match_typed_subject_alt_names",
      "match_subject_alt_names",
      "verify_certificate_hash",
      "verify_certificate_spki",
      "trust_chain_verification",
    ],
  },
  "envoy.extensions.transport_sockets.tls.v3.SubjectAltNameMatcher": { implemented: ["san_type", "matcher", "oid"] },
};

export function parseValidationPart(proto: Message<typeof CONTEXT>, at: FieldPath): ValidationPart {
  if (proto.match_typed_subject_alt_names?.length && proto.match_subject_alt_names?.length) {
    at.field("match_subject_alt_names").warn("is ignored, because match_typed_subject_alt_names is set");
  }
  return Object.freeze({
    authorities: proto.trusted_ca && parseAuthorities(proto.trusted_ca, at.field("trusted_ca")),
    systemRoots: proto.system_root_certs !== undefined,
    crls: proto.crl && parseCrls(readDataSource(proto.crl, at.field("crl")).toString(), at.field("crl"), true),
    typedNames: at.each("match_typed_subject_alt_names", proto.match_typed_subject_alt_names, parseTypedName),
    untypedNames: at.each("match_subject_alt_names", proto.match_subject_alt_names, (matcher, here) =>
      parseName(undefined, matcher, here),
    ),
    certificatePins: at.each("verify_certificate_hash", proto.verify_certificate_hash, parseHexPin),
    publicKeyPins: at.each("verify_certificate_spki", proto.verify_certificate_spki, parseBase64Pin),
    acceptUntrusted: proto.trust_chain_verification === "ACCEPT_UNTRUSTED",
  });
}

/** Merges as protobuf does: lists are joined, and a later single value replaces an earlier one. */
export function combineValidation(parts: readonly ValidationPart[]): Validation {
  const authorities = parts.findLast((part) => part.authorities)?.authorities;
  const typedNames = parts.flatMap((part) => part.typedNames);
  return Object.freeze({
    trusted: authorities?.certificates ?? (parts.some((part) => part.systemRoots) ? "system" : undefined),
    crls: [...(authorities?.crls ?? []), ...(parts.findLast((part) => part.crls)?.crls ?? [])],
    names: typedNames.length > 0 ? typedNames : parts.flatMap((part) => part.untypedNames),
    certificatePins: parts.flatMap((part) => part.certificatePins),
    publicKeyPins: parts.flatMap((part) => part.publicKeyPins),
    acceptUntrusted: parts.some((part) => part.acceptUntrusted),
  });
}

/** What makes a complete validation unsafe to use, if anything. */
export function validationProblem({ trusted, names, crls }: Validation): string | undefined {
  if (trusted !== undefined) return undefined;
  if (names.length > 0) return "needs trusted_ca: anyone can make a certificate with a given name";
  return crls.length > 0 ? "needs trusted_ca to check a CRL against" : undefined;
}

function parseAuthorities(
  proto: Message<"envoy.config.core.v3.DataSource">,
  at: FieldPath,
): ValidationPart["authorities"] {
  const text = readDataSource(proto, at).toString();
  return { certificates: parseCertificates(text, at), crls: parseCrls(text, at, false), path: proto.filename };
}

function parseCrls(text: string, at: FieldPath, required: boolean): string[] {
  const crls = pemBlocks(text, "X509 CRL");
  if (crls.length === 0 && required) throw at.error("holds no CRL in PEM");
  try {
    if (crls.length > 0) createContext({}, undefined, { ...combineValidation([]), crls });
  } catch (error) {
    throw at.error(`holds a CRL that cannot be read: ${reasonOf(error)}`);
  }
  return crls;
}

function parseTypedName(
  {
    san_type: type,
    matcher = {},
    oid = "",
  }: Message<"envoy.extensions.transport_sockets.tls.v3.SubjectAltNameMatcher">,
  at: FieldPath,
): NameMatcher {
  if (type === undefined || type === "SAN_TYPE_UNSPECIFIED") throw at.field("san_type").error("is required");
  if (type !== "OTHER_NAME") return parseName(type, matcher, at.field("matcher"));
  if (!/^([01]\.[1-3]?\d|2\.(0|[1-9]\d*))(\.(0|[1-9]\d*))*$/.test(oid))
    throw at.field("oid").error("must be an OID, such as 1.2.3");
  const matches = parseStringMatcher(matcher, at.field("matcher"));
  return (name) => name.type === "OTHER_NAME" && name.oid === oid && matches(name.value);
}

function parseName(
  wanted: NameType | undefined,
  proto: Message<"envoy.type.matcher.v3.StringMatcher">,
  at: FieldPath,
): NameMatcher {
  const matches = parseStringMatcher(proto, at);
  const { exact } = proto;
  return ({ type, value }) => {
    if (type === "OTHER_NAME" || (wanted !== undefined && type !== wanted)) return false;
    return type === "DNS" && exact !== undefined ? coversHost(value, exact) : matches(value);
  };
}

function parseHexPin(text: string, at: FieldPath): string {
  const hex = text.replaceAll(":", "").toLowerCase();
  if (!/^[0-9a-f]{64}$/.test(hex)) throw at.error("must be a SHA-256 hash in hex");
  return hex;
}

function parseBase64Pin(text: string, at: FieldPath): string {
  if (!/^[0-9a-zA-Z+/]{43}=$/.test(text)) throw at.error("must be a SHA-256 hash in base64");
  return Buffer.from(text, "base64").toString("hex");
}
