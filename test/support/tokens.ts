import {
  constants,
  createHash,
  createHmac,
  createSecretKey,
  generateKeyPairSync,
  randomBytes,
  sign,
} from "node:crypto";

export const JWT = "envoy.extensions.filters.http.jwt_authn.v3";

export const encodePart = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

export const bearer = (token) => ({ authorization: `Bearer ${token}` });

export const htpasswd = (name, password) => `${name}:{SHA}${createHash("sha1").update(password).digest("base64")}\n`;

export const basic = (text) => ({ authorization: `Basic ${Buffer.from(text).toString("base64")}` });

function generate(alg) {
  if (alg.startsWith("HS")) {
    const key = createSecretKey(randomBytes(32));
    return { privateKey: key, publicKey: key };
  }
  if (alg === "EdDSA") return generateKeyPairSync("ed25519");
  if (alg.startsWith("ES")) return generateKeyPairSync("ec", { namedCurve: `P-${alg.slice(2).replace("512", "521")}` });
  return generateKeyPairSync("rsa", { modulusLength: 2048 });
}

function signatureOf(data, alg, key) {
  const digest = alg === "EdDSA" ? null : `sha${alg.slice(2)}`;
  if (alg.startsWith("HS")) return createHmac(digest, key).update(data).digest();
  const padding = alg.startsWith("PS") ? constants.RSA_PKCS1_PSS_PADDING : undefined;
  const saltLength = constants.RSA_PSS_SALTLEN_DIGEST;
  return sign(digest, Buffer.from(data), { key, padding, saltLength, dsaEncoding: "ieee-p1363" });
}

/** A new key for `alg`, as `jwk` and `jwks`, and a `token` function that signs with it. */
export function createIssuer(iss, alg = "ES256") {
  const { privateKey, publicKey } = generate(alg);
  const jwk = { ...publicKey.export({ format: "jwk" }), kid: alg };
  return {
    jwk,
    jwks: JSON.stringify({ keys: [jwk] }),
    token(claims = {}, headerFields = {}) {
      const header = { alg, kid: alg, ...headerFields };
      const data = `${encodePart(header)}.${encodePart({ iss, ...claims })}`;
      return `${data}.${signatureOf(data, header.alg, privateKey).toString("base64url")}`;
    },
  };
}
