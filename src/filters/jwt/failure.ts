/** Why a token is not accepted. The code is Envoy's, which `failed_status_in_metadata` shows. */
export class Failure {
  constructor(
    readonly code: number,
    readonly message: string,
  ) {}
}

export const FAILURES = Object.freeze({
  missing: new Failure(1, "Jwt is missing"),
  notYetValid: new Failure(2, "Jwt not yet valid"),
  expired: new Failure(3, "Jwt is expired"),
  format: new Failure(4, "Jwt is not in the form of Header.Payload.Signature with two dots and 3 sections"),
  headerEncoding: new Failure(5, "Jwt header is an invalid Base64url encoded"),
  headerJson: new Failure(6, "Jwt header is an invalid JSON"),
  noAlgorithm: new Failure(7, "Jwt header [alg] field is required and must be a string"),
  unknownAlgorithm: new Failure(8, "Jwt header [alg] is not supported"),
  keyId: new Failure(9, "Jwt header [kid] field is not a string"),
  payloadEncoding: new Failure(10, "Jwt payload is an invalid Base64url encoded"),
  payloadJson: new Failure(11, "Jwt payload is an invalid JSON"),
  issType: new Failure(12, "Jwt payload [iss] field is not a string"),
  subType: new Failure(13, "Jwt payload [sub] field is not a string"),
  iatType: new Failure(14, "Jwt payload [iat] field is not an integer"),
  iatRange: new Failure(15, "Jwt payload [iat] field is not a positive 64 bit integer"),
  nbfType: new Failure(16, "Jwt payload [nbf] field is not an integer"),
  nbfRange: new Failure(17, "Jwt payload [nbf] field is not a positive 64 bit integer"),
  expType: new Failure(18, "Jwt payload [exp] field is not an integer"),
  expRange: new Failure(19, "Jwt payload [exp] field is not a positive 64 bit integer"),
  jtiType: new Failure(20, "Jwt payload [jti] field is not a string"),
  audType: new Failure(21, "Jwt payload [aud] field is not a string or string list"),
  signatureEncoding: new Failure(22, "Jwt signature is an invalid Base64url encoded"),
  signatureLength: new Failure(23, "Jwt ED25519 signature is wrong length"),
  unknownIssuer: new Failure(24, "Jwt issuer is not configured"),
  audience: new Failure(25, "Audiences in Jwt are not allowed"),
  verification: new Failure(26, "Jwt verification fails"),
  noKeys: new Failure(31, "Jwks doesn't have any valid public key"),
  noMatchingKey: new Failure(32, "Jwks doesn't have key to match kid or alg from Jwt"),
  fetch: new Failure(40, "Jwks remote fetch is failed"),
});
