import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { pemBlocks } from "./pem.ts";
import { createContext, reasonOf } from "./secure-context.ts";
import type { Identity } from "./settings.ts";

/** The paths of PEM files that something else keeps fresh. */
export interface CertificateFiles {
  readonly identity: Readonly<{ cert: string; key: string }> | undefined;
  readonly roots: string | undefined;
  readonly refreshMs: number;
}

export function readCertificates(path: string): string[] {
  return naming(path, () => {
    const blocks = pemBlocks(readFileSync(path, "utf8"), "CERTIFICATE");
    for (const block of blocks) new X509Certificate(block);
    return blocks.length > 0 ? blocks : "holds no certificate in PEM";
  });
}

/** Throws unless the key fits the certificate, as it may not halfway through a rotation. */
export function readIdentity(paths: NonNullable<CertificateFiles["identity"]>): Identity {
  const cert = readCertificates(paths.cert).join("");
  return naming(paths.key, () => {
    // Given no passphrase at all, OpenSSL may ask the terminal for one.
    const key = createPrivateKey({ key: readFileSync(paths.key), passphrase: "" });
    if (!new X509Certificate(cert).checkPrivateKey(key)) return "does not match the certificate";
    const identity = { cert, key: key.export({ type: "pkcs8", format: "pem" }).toString() };
    createContext({}, [identity]);
    return identity;
  });
}

/** `read` gives a string to say what is wrong with the file. */
function naming<Content extends object>(path: string, read: () => Content | string): Content {
  let result: Content | string;
  try {
    result = read();
  } catch (error) {
    result = `cannot be used: ${reasonOf(error)}`;
  }
  if (typeof result === "string") throw new Error(`${path}: ${result}`);
  return result;
}
