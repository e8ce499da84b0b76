import type { SecureVersion } from "node:tls";
import type { OtherName } from "./other-names.ts";
import type { SubjectAltName } from "./subject-alt-names.ts";

/** Versions, and lists in OpenSSL's form. */
export interface TlsParameters {
  readonly minVersion: SecureVersion;
  readonly maxVersion: SecureVersion;
  readonly ciphers: string;
  readonly ecdhCurve: string;
  readonly sigalgs: string | undefined;
}

/** What one side presents, in PEM. The key is not encrypted. */
export interface Identity {
  readonly cert: string;
  readonly key: string;
  /** The file that `cert` came from. */
  readonly path?: string;
}

export type NameMatcher = (name: SubjectAltName | OtherName) => boolean;

/** What one side demands of the other's certificate. Each part that is not empty must be met. */
export interface Validation {
  /** Certificates in PEM. */
  readonly trusted: readonly string[] | "system" | undefined;
  readonly crls: readonly string[];
  /** One name must meet one matcher. */
  readonly names: readonly NameMatcher[];
  /** SHA-256 in lower-case hex. One pin of either kind is enough. */
  readonly certificatePins: readonly string[];
  readonly publicKeyPins: readonly string[];
  readonly acceptUntrusted: boolean;
}

/** The certificates of one side. Without a validation, any peer is accepted. */
export interface Credentials {
  readonly identities: readonly Identity[];
  readonly validation: Validation | undefined;
}
