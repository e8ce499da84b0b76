import { constants, createHmac, type KeyObject, timingSafeEqual, verify } from "node:crypto";

export interface Algorithm {
  /** The one kind of key that it takes, as `keyKindOf` names it. A public key is thus never an HMAC secret. */
  readonly keyKind: string;
  verifies(data: Buffer, key: KeyObject, signature: Buffer): boolean;
}

export function keyKindOf(key: KeyObject): string {
  return key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? "secret";
}

function hmac(digest: string): Algorithm {
  return {
    keyKind: "secret",
    verifies(data, key, signature) {
      const expected = createHmac(digest, key).update(data).digest();
      return expected.length === signature.length && timingSafeEqual(expected, signature);
    },
  };
}

function signed(keyKind: string, digest: string | null, options?: object): Algorithm {
  return { keyKind, verifies: (data, key, signature) => verify(digest, data, { key, ...options }, signature) };
}

const PSS = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
const ECDSA = { dsaEncoding: "ieee-p1363" };

export const ALGORITHMS: ReadonlyMap<string, Algorithm> = new Map([
  ["HS256", hmac("sha256")],
  ["HS384", hmac("sha384")],
  ["HS512", hmac("sha512")],
  ["RS256", signed("rsa", "sha256")],
  ["RS384", signed("rsa", "sha384")],
  ["RS512", signed("rsa", "sha512")],
  ["PS256", signed("rsa", "sha256", PSS)],
  ["PS384", signed("rsa", "sha384", PSS)],
  ["PS512", signed("rsa", "sha512", PSS)],
  ["ES256", signed("prime256v1", "sha256", ECDSA)],
  ["ES384", signed("secp384r1", "sha384", ECDSA)],
  ["ES512", signed("secp521r1", "sha512", ECDSA)],
  ["EdDSA", signed("ed25519", null)],
]);
