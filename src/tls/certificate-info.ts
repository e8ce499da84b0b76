import type { X509Certificate } from "node:crypto";
import type { CertificateInfo } from "../http/tls-info.ts";
import { type NameType, parseSubjectAltNames } from "./subject-alt-names.ts";

export function describeCertificate(certificate: X509Certificate): CertificateInfo {
  const names: Record<NameType, string[]> = { DNS: [], URI: [], EMAIL: [], IP_ADDRESS: [] };
  for (const { type, value } of parseSubjectAltNames(certificate.subjectAltName)) {
    names[type].push(escapeUnprintable(value, "%"));
  }
  const pem = encodeURIComponent(certificate.toString());
  let chainPem = pem;
  for (let next = certificate.issuerCertificate; next !== undefined; next = next.issuerCertificate) {
    chainPem += encodeURIComponent(next.toString());
  }
  return {
    subject: distinguishedName(certificate.subject),
    issuer: distinguishedName(certificate.issuer),
    serial: certificate.serialNumber.toLowerCase(),
    sha256: plainHex(certificate.fingerprint256),
    sha1: plainHex(certificate.fingerprint),
    pem,
    chainPem,
    validFrom: Date.parse(certificate.validFrom),
    validTo: Date.parse(certificate.validTo),
    names,
  };
}

/** Node gives one escaped part on each line, the most general first, and nothing for an empty name. */
function distinguishedName(lines: string | undefined): string {
  const parts = (lines ?? "").split("\n").map((part) => part.split(" + ").reverse().join("+"));
  return escapeUnprintable(parts.reverse().join(","), "\\");
}

function escapeUnprintable(text: string, mark: string): string {
  return text.replace(/[^ -~]+/g, (run) => Buffer.from(run).toString("hex").toUpperCase().replace(/../g, `${mark}$&`));
}

function plainHex(fingerprint: string): string {
  return fingerprint.replaceAll(":", "").toLowerCase();
}
