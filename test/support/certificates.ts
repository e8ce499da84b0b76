import { createHash, KeyObject, randomBytes, webcrypto } from "node:crypto";
import * as x509 from "@peculiar/x509";
import { typed } from "./config.ts";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const RSA = { name: "RSASSA-PKCS1-v1_5", modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1), hash: "SHA-256" };
const DAY_MS = 24 * 60 * 60 * 1000;
const NAME_TYPES = { dns: "dns", uri: "url", ip: "ip", email: "email", upn: "upn" };

export const TLS = "envoy.extensions.transport_sockets.tls.v3";

const inDays = (days) => new Date(Date.now() + days * DAY_MS);
const sha256 = (bytes, encoding) => createHash("sha256").update(Buffer.from(bytes)).digest(encoding);

async function make(name, issuer, extensions, { expired = false, rsa = false } = {}) {
  const keys = await webcrypto.subtle.generateKey(rsa ? RSA : ALGORITHM, true, ["sign", "verify"]);
  const serial = `1${randomBytes(8).toString("hex").slice(1)}`;
  const certificate = await x509.X509CertificateGenerator.create(
    {
      serialNumber: serial,
      subject: typeof name === "string" ? `CN=${name}` : name,
      issuer: `CN=${issuer?.name ?? name}`,
      notBefore: inDays(-2),
      // Not a whole day, so that two programs agree on the days that are left.
      notAfter: inDays(expired ? -1 : 1.5),
      signingAlgorithm: ALGORITHM,
      publicKey: keys.publicKey,
      signingKey: issuer?.signingKey ?? keys.privateKey,
      extensions,
    },
    webcrypto,
  );
  return {
    name,
    serial,
    signingKey: keys.privateKey,
    cert: `${certificate.toString("pem")}\n`,
    key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }),
    hash: sha256(certificate.rawData, "hex"),
    spki: sha256(certificate.publicKey.rawData, "base64"),
  };
}

/** A root CA, or with `parent` an intermediate one. Certificates and keys are PEM, in `cert` and `key`. */
export async function makeAuthority(name, parent) {
  const usages = x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign;
  const authority = await make(name, parent, [
    new x509.BasicConstraintsExtension(true, undefined, true),
    new x509.KeyUsagesExtension(usages, true),
  ]);
  return {
    ...authority,
    /** The options are `expired`, `rsa`, and lists of names: `dns`, `uri`, `ip`, `email` and `upn`. */
    issue(subject, { expired, rsa, ...names } = {}) {
      const entries = Object.entries(names).flatMap(([kind, values]) =>
        values.map((value) => ({ type: NAME_TYPES[kind], value })),
      );
      return make(subject, authority, entries.length ? [new x509.SubjectAlternativeNameExtension(entries)] : [], {
        expired,
        rsa,
      });
    },
    /** A CRL. */
    async revoke(...certificates) {
      const crl = await x509.X509CrlGenerator.create(
        {
          issuer: `CN=${name}`,
          thisUpdate: inDays(-1),
          nextUpdate: inDays(1),
          signingAlgorithm: ALGORITHM,
          signingKey: authority.signingKey,
          entries: certificates.map(({ serial }) => ({ serialNumber: serial, revocationDate: inDays(-1), reason: 1 })),
        },
        webcrypto,
      );
      return `${x509.PemConverter.encode(crl.rawData, "X509 CRL")}\n`;
    },
  };
}

export const inline = (text) => ({ inline_string: text });

export const tlsCertificate = ({ cert, key }) => ({ certificate_chain: inline(cert), private_key: inline(key) });

export const trusting = (authority, fields) => ({ trusted_ca: inline(authority.cert), ...fields });

export const sanMatcher = (san_type, matcher) => ({ match_typed_subject_alt_names: [{ san_type, matcher }] });

/** The field of a cluster that makes it speak TLS. */
export const upstreamTls = (common_tls_context = {}, fields = {}) => ({
  transport_socket: {
    name: "tls",
    typed_config: typed(`${TLS}.UpstreamTlsContext`, { common_tls_context, ...fields }),
  },
});

/** The field of a filter chain that makes it take TLS. */
export const downstreamTls = (common_tls_context = {}, fields = {}) => ({
  transport_socket: {
    name: "tls",
    typed_config: typed(`${TLS}.DownstreamTlsContext`, { common_tls_context, ...fields }),
  },
});
