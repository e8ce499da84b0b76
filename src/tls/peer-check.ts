import { createHash, type X509Certificate } from "node:crypto";
import { otherNamesOf } from "./other-names.ts";
import type { Validation } from "./settings.ts";
import { parseSubjectAltNames } from "./subject-alt-names.ts";

/** What the other side of a finished handshake has shown. */
export interface Peer {
  /** Why OpenSSL found no chain to a trusted CA, if it found none. */
  readonly chainError: string | undefined;
  readonly certificate: X509Certificate | undefined;
}

/** What the peer fails to meet, if anything. Whether that is forgiven is up to the caller. */
export function peerProblem({ chainError, certificate }: Peer, validation: Validation): string | undefined {
  const { trusted, names, certificatePins, publicKeyPins } = validation;
  const pinned = certificatePins.length + publicKeyPins.length > 0;
  if (certificate === undefined) return "verify cert failed: no certificate";
  if (trusted !== undefined && chainError !== undefined) return `verify cert failed: ${chainError}`;
  if (names.length > 0) {
    const presented = [...parseSubjectAltNames(certificate.subjectAltName), ...otherNamesOf(certificate.raw)];
    if (!names.some((matches) => presented.some(matches))) return "verify cert failed: SAN matcher";
  }
  if (!pinned || certificatePins.includes(sha256(certificate.raw))) return undefined;
  const publicKey = certificate.publicKey.export({ type: "spki", format: "der" });
  return publicKeyPins.includes(sha256(publicKey)) ? undefined : "verify cert failed: cert hash and spki";
}

/** Whether a CA or a pin has to vouch for a certificate. */
export function checksPeers(validation: Validation | undefined): validation is Validation {
  if (validation === undefined) return false;
  return validation.trusted !== undefined || validation.certificatePins.length + validation.publicKeyPins.length > 0;
}

function sha256(bytes: Buffer): string {
  return createHash("sha256").update(bytes).digest("hex");
}
