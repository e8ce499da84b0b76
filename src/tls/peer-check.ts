import { createHash, X509Certificate } from "node:crypto";
import type { TLSSocket } from "node:tls";
import type { Validation } from "./settings.ts";
import { parseSubjectAltNames } from "./subject-alt-names.ts";

/** Why the peer of a finished handshake must be turned away, if it must. */
export function peerProblem(socket: TLSSocket, validation: Validation | undefined): string | undefined {
  if (validation === undefined || validation.acceptUntrusted) return undefined;
  const { trusted, names, certificatePins, publicKeyPins } = validation;
  const pinned = certificatePins.length + publicKeyPins.length > 0;
  if (trusted !== undefined && !socket.authorized) return `verify cert failed: ${socket.authorizationError}`;
  if (names.length === 0 && !pinned) return undefined;

  const raw: Buffer | undefined = socket.getPeerCertificate()?.raw;
  if (raw === undefined) return "verify cert failed: no certificate";
  const certificate = new X509Certificate(raw);
  if (names.length > 0) {
    const presented = parseSubjectAltNames(certificate.subjectAltName);
    if (!names.some((matches) => presented.some(matches))) return "verify cert failed: SAN matcher";
  }
  if (!pinned || certificatePins.includes(sha256(raw))) return undefined;
  const publicKey = certificate.publicKey.export({ type: "spki", format: "der" });
  return publicKeyPins.includes(sha256(publicKey)) ? undefined : "verify cert failed: cert hash and spki";
}

function sha256(bytes: Buffer): string {
  return createHash("sha256").update(bytes).digest("hex");
}
