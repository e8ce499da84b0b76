import { createRequire } from "node:module";
import type { SecureContext, SecureContextOptions } from "node:tls";
import type { Identity, Validation } from "./settings.ts";

export function loadTls(): typeof import("node:tls") {
  return createRequire(import.meta.url)("node:tls");
}

/** Throws if OpenSSL refuses a part. It takes one identity for each type of key. */
export function createContext(
  parameters: SecureContextOptions,
  identities: readonly Identity[] = [],
  validation?: Validation,
): SecureContext {
  const trusted = validation?.trusted ?? [];
  const options: SecureContextOptions = {
    ...parameters,
    cert: identities.map(({ cert }) => cert),
    key: identities.map(({ key }) => key),
    // Node trusts its own roots unless it is given a list, even an empty one.
    ca: trusted === "system" ? undefined : [...trusted],
    crl: validation && [...validation.crls],
    // As in Envoy, an intermediate CA can be what is trusted.
    allowPartialTrustChain: true,
  };
  return loadTls().createSecureContext(options);
}

/** OpenSSL's own words for a failure. They never quote the input. */
export function reasonOf(error: unknown): string {
  const { reason, code } = error as Readonly<{ reason?: string; code?: string }>;
  return reason ?? code ?? "unknown error";
}
