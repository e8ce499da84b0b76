import type { SecureVersion } from "node:tls";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { createContext, loadTls, reasonOf } from "../tls/secure-context.ts";
import type { TlsParameters } from "../tls/settings.ts";

const PARAMETERS = "envoy.extensions.transport_sockets.tls.v3.TlsParameters";

const VERSIONS = Object.freeze({
  TLS_AUTO: undefined,
  TLSv1_0: "TLSv1",
  TLSv1_1: "TLSv1.1",
  TLSv1_2: "TLSv1.2",
  TLSv1_3: "TLSv1.3",
} as const);

/** `cipher_suites` has no say in these. */
const TLS13_CIPHERS = ["TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384", "TLS_CHACHA20_POLY1305_SHA256"];
const DEFAULT_CIPHERS = [
  "ECDHE-ECDSA-AES128-GCM-SHA256",
  "ECDHE-ECDSA-CHACHA20-POLY1305",
  "ECDHE-RSA-AES128-GCM-SHA256",
  "ECDHE-RSA-CHACHA20-POLY1305",
  "ECDHE-ECDSA-AES256-GCM-SHA384",
  "ECDHE-RSA-AES256-GCM-SHA384",
];

export const tlsParametersSupport: SupportTable = {
  [PARAMETERS]: {
    implemented: [
      "tls_minimum_protocol_version",
      "tls_maximum_protocol_version",
      "cipher_suites",
      "ecdh_curves",
      "signature_algorithms",
    ],
  },
};

export function parseTlsParameters(
  proto: Message<typeof PARAMETERS>,
  at: FieldPath,
  defaultMaxVersion: SecureVersion,
): TlsParameters {
  const minVersion = VERSIONS[proto.tls_minimum_protocol_version ?? "TLS_AUTO"] ?? "TLSv1.2";
  const maxVersion = VERSIONS[proto.tls_maximum_protocol_version ?? "TLS_AUTO"] ?? defaultMaxVersion;
  if (maxVersion < "TLSv1.2") throw at.field("tls_maximum_protocol_version").unsupported("TLS before 1.2");
  if (minVersion < "TLSv1.2") at.field("tls_minimum_protocol_version").warn("versions before 1.2 are never used");
  if (minVersion > maxVersion) {
    at.field("tls_minimum_protocol_version").warn(`is above the maximum, ${maxVersion}, so every handshake fails`);
  }
  const ciphers = at.each("cipher_suites", proto.cipher_suites, parseCiphers).flat();
  return Object.freeze({
    minVersion: minVersion < "TLSv1.2" ? "TLSv1.2" : minVersion,
    maxVersion,
    ciphers: [...TLS13_CIPHERS, ...(ciphers.length > 0 ? ciphers : DEFAULT_CIPHERS)].join(":"),
    ecdhCurve: parseList("ecdhCurve", proto.ecdh_curves, at.field("ecdh_curves")) ?? "X25519:P-256",
    sigalgs: parseList("sigalgs", proto.signature_algorithms, at.field("signature_algorithms")),
  });
}

/** OpenSSL has no groups of equal preference, `[A|B]`, and passes over a name that it does not know. */
function parseCiphers(entry: string, at: FieldPath): string[] {
  const names = entry.split(/[[\]|:]/).filter((name) => name !== "");
  const known = loadTls().getCiphers();
  const unknown = names.find((name) => name !== name.toUpperCase() || !known.includes(name.toLowerCase()));
  if (unknown !== undefined) throw at.unsupported(`the cipher suite ${unknown}`);
  return names;
}

function parseList(
  option: "ecdhCurve" | "sigalgs",
  names: readonly string[] | undefined,
  at: FieldPath,
): string | undefined {
  if (!names?.length) return undefined;
  const list = names.join(":");
  try {
    createContext({ [option]: list });
  } catch (error) {
    throw at.error(`has a name that cannot be used: ${reasonOf(error)}`);
  }
  return list;
}
