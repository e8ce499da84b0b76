// The corpus holds no keys or certificates, and names real hosts. Both proxies get the same stand-ins.
import { writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { makeAuthority } from "../../test/support/certificates.ts";
import { type Json, type JsonObject, rewriteObjects } from "./json.ts";

/** By the field that names the file. */
const FILES = new Map([
  ["trusted_ca", "ca.pem"],
  ["certificate_chain", "cert.pem"],
  ["private_key", "key.pem"],
]);

const snakeCase = (name: string): string => name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);

export async function writeStandInFiles(folder: string): Promise<void> {
  const authority = await makeAuthority("corpus", undefined);
  const { cert, key } = await authority.issue("corpus");
  writeFileSync(join(folder, "ca.pem"), authority.cert);
  writeFileSync(join(folder, "cert.pem"), cert);
  writeFileSync(join(folder, "key.pem"), key);
}

export function withStandIns(bootstrap: JsonObject, folder: string): JsonObject {
  const file = (field: string): Json => ({ filename: join(folder, String(FILES.get(field))) });
  const secrets = new Map<string, Json>();
  const secretFor = (field: string): JsonObject => {
    if (field === "validation_context_sds_secret_config")
      return { validation_context: { trusted_ca: file("trusted_ca") } };
    if (field === "tls_certificate_sds_secret_configs")
      return { tls_certificate: { certificate_chain: file("certificate_chain"), private_key: file("private_key") } };
    return { generic_secret: { secret: { inline_string: "stand-in" } } };
  };

  const rewritten = rewriteObjects(bootstrap, (object, key) => {
    const field = snakeCase(key);
    if (object.filename && FILES.has(field)) return file(field);
    if ((object.sdsConfig as JsonObject | undefined)?.ads) {
      // One name can stand for secrets of two kinds.
      const name = `${object.name}/${field}`;
      secrets.set(name, { name, ...secretFor(field) });
      return { name };
    }
    // Envoy starts to look names up even when it only validates.
    const isName = field === "socket_address" && typeof object.address === "string" && !isIP(object.address);
    return isName && object.address !== "" ? { ...object, address: "localhost" } : object;
  }) as JsonObject;
  if (secrets.size === 0) return rewritten;
  const statics = { ...(rewritten.static_resources as JsonObject), secrets: [...secrets.values()] };
  return { ...rewritten, static_resources: statics };
}
