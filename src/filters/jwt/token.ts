import { isUtf8 } from "node:buffer";
import type { Json, JsonObject } from "../../schema/message.ts";
import { ALGORITHMS, type Algorithm } from "./algorithms.ts";
import { FAILURES, type Failure } from "./failure.ts";

/** A well-formed JWT. Nothing in it is verified. An absent string is empty, and an absent time is 0. */
export interface Token {
  readonly header: JsonObject;
  readonly payload: JsonObject;
  readonly encodedPayload: string;
  readonly algorithm: Algorithm;
  readonly keyId: string;
  readonly issuer: string;
  readonly subject: string;
  readonly audiences: readonly string[];
  readonly notBefore: number;
  readonly expiry: number;
  readonly signed: Buffer;
  readonly signature: Buffer;
}

const BASE64URL = /^[\w-]*={0,2}$/;
/** Protobuf's limit for JSON. It also bounds the recursion of whatever reads the claims from metadata. */
const DEEPEST_JSON = 100;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function fitsDepth(value: Json, depth: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return depth > 0 && Object.values(value).every((inner) => fitsDepth(inner, depth - 1));
}

export function parseJsonObject(bytes: Buffer): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(bytes.toString());
    return isUtf8(bytes) && isJsonObject(value) && fitsDepth(value, DEEPEST_JSON) ? value : undefined;
  } catch {
    return undefined;
  }
}

export function decodeBase64Url(text: string): Buffer | undefined {
  if (!BASE64URL.test(text) || text.length % 4 === 1 || (text.endsWith("=") && text.length % 4 !== 0)) return undefined;
  return Buffer.from(text, "base64url");
}

function checkTime(value: Json | undefined, wrongType: Failure, outOfRange: Failure): Failure | undefined {
  if (value === undefined) return undefined;
  if (typeof value !== "number") return wrongType;
  return value < 0 || value >= 2 ** 64 ? outOfRange : undefined;
}

export function parseToken(text: string): Token | Failure {
  const [encodedHeader, encodedPayload, encodedSignature, extra] = text.split(".", 4);
  if (!encodedHeader || !encodedPayload || !encodedSignature || extra !== undefined) return FAILURES.format;

  const headerBytes = decodeBase64Url(encodedHeader);
  if (headerBytes === undefined) return FAILURES.headerEncoding;
  const header = parseJsonObject(headerBytes);
  if (header === undefined) return FAILURES.headerJson;
  const { alg, kid: keyId = "" } = header;
  if (typeof alg !== "string") return FAILURES.noAlgorithm;
  const algorithm = ALGORITHMS.get(alg);
  if (algorithm === undefined) return FAILURES.unknownAlgorithm;
  if (typeof keyId !== "string") return FAILURES.keyId;

  const payloadBytes = decodeBase64Url(encodedPayload);
  if (payloadBytes === undefined) return FAILURES.payloadEncoding;
  const payload = parseJsonObject(payloadBytes);
  if (payload === undefined) return FAILURES.payloadJson;
  const { iss: issuer = "", sub: subject = "", jti = "", aud = [], iat, nbf, exp } = payload;
  if (typeof issuer !== "string") return FAILURES.issType;
  if (typeof subject !== "string") return FAILURES.subType;
  const badTime =
    checkTime(iat, FAILURES.iatType, FAILURES.iatRange) ??
    checkTime(nbf, FAILURES.nbfType, FAILURES.nbfRange) ??
    checkTime(exp, FAILURES.expType, FAILURES.expRange);
  if (badTime !== undefined) return badTime;
  if (typeof jti !== "string") return FAILURES.jtiType;
  const audiences: unknown[] = Array.isArray(aud) ? aud : [aud];
  if (!audiences.every((audience) => typeof audience === "string")) return FAILURES.audType;

  const signature = decodeBase64Url(encodedSignature);
  if (signature === undefined) return FAILURES.signatureEncoding;
  return {
    header,
    payload,
    encodedPayload,
    algorithm,
    keyId,
    issuer,
    subject,
    audiences,
    notBefore: Math.floor(Number(nbf ?? 0)),
    expiry: Math.floor(Number(exp ?? 0)),
    signed: Buffer.from(`${encodedHeader}.${encodedPayload}`, "latin1"),
    signature,
  };
}
