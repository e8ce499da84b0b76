import { createPublicKey, createSecretKey, type KeyObject } from "node:crypto";
import type { JsonObject } from "../../schema/message.ts";
import { ALGORITHMS, keyKindOf } from "./algorithms.ts";
import { FAILURES, type Failure } from "./failure.ts";
import { decodeBase64Url, isJsonObject, parseJsonObject, type Token } from "./token.ts";

/** An empty `id` or `algorithmName` fits every token. */
type Key = Readonly<{ id: string; algorithmName: string; kind: string; material: KeyObject }>;

export type KeySet = readonly Key[];

const ED25519_SIGNATURE_BYTES = 64;
const CURVES: ReadonlyMap<unknown, string> = new Map([
  ["ES384", "P-384"],
  ["ES512", "P-521"],
]);

function importKey(jwk: JsonObject): KeyObject | undefined {
  if (jwk.kty === "oct") {
    const secret = typeof jwk.k === "string" ? decodeBase64Url(jwk.k) : undefined;
    return secret?.length ? createSecretKey(secret) : undefined;
  }
  try {
    // Envoy lets an EC key leave out its curve.
    const implied = jwk.kty === "EC" && { crv: CURVES.get(jwk.alg) ?? "P-256" };
    const key = createPublicKey({ format: "jwk", key: { ...implied, ...jwk } });
    // With an exponent of 1, anyone can sign.
    return (key.asymmetricKeyDetails?.publicExponent ?? 3n) < 3n ? undefined : key;
  } catch {
    return undefined;
  }
}

function parseKey(jwk: JsonObject): Key[] {
  const { kid: id = "", alg: algorithmName = "" } = jwk;
  const material = importKey(jwk);
  if (material === undefined || typeof id !== "string" || typeof algorithmName !== "string") return [];
  const kind = keyKindOf(material);
  if (algorithmName !== "" && ALGORITHMS.get(algorithmName)?.keyKind !== kind) return [];
  return [{ id, algorithmName, kind, material }];
}

/** The keys of a JWKS that can verify a signature. Undefined if there are none. */
export function parseKeySet(bytes: Buffer): KeySet | undefined {
  const listed = parseJsonObject(bytes)?.keys;
  const keys = Array.isArray(listed) ? listed.filter(isJsonObject).flatMap(parseKey) : [];
  return keys.length > 0 ? keys : undefined;
}

export function checkSignature(token: Token, keys: KeySet): Failure | undefined {
  const { algorithm, keyId, signed, signature } = token;
  let failure = FAILURES.noMatchingKey;
  for (const { id, algorithmName, kind, material } of keys) {
    if (keyId !== "" && id !== "" && id !== keyId) continue;
    if (algorithmName !== "" && algorithmName !== token.header.alg) continue;
    failure = FAILURES.verification;
    if (kind !== algorithm.keyKind) continue;
    if (kind === "ed25519" && signature.length !== ED25519_SIGNATURE_BYTES) return FAILURES.signatureLength;
    if (algorithm.verifies(signed, material, signature)) return undefined;
  }
  return failure;
}
