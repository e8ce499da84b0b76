import type { CertificateInfo, TlsInfo } from "../http/tls-info.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";

type Manager = Message<"envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager">;
type Details = NonNullable<Manager["set_current_client_cert_details"]>;

/** What becomes of `x-forwarded-client-cert`. */
export interface ClientCertHeader {
  /** Whether the client's own header survives. */
  readonly keeps: "never" | "with a certificate" | "always";
  /** Gives the element to add for a connection, unless the client showed no certificate. */
  readonly describe: ((tls: TlsInfo) => string | undefined) | undefined;
}

const KEEPS = Object.freeze({
  SANITIZE: "never",
  SANITIZE_SET: "never",
  FORWARD_ONLY: "with a certificate",
  APPEND_FORWARD: "with a certificate",
  ALWAYS_FORWARD_ONLY: "always",
} as const);

export function parseClientCertHeader(proto: Manager, at: FieldPath): ClientCertHeader {
  const { forward_client_cert_details: mode = "SANITIZE", set_current_client_cert_details: details = {} } = proto;
  if (details.format === "JSON") throw at.field("set_current_client_cert_details.format").unsupported("JSON");
  if (mode !== "SANITIZE_SET" && mode !== "APPEND_FORWARD") return { keeps: KEEPS[mode], describe: undefined };
  const elements = new WeakMap<TlsInfo, string>();
  const describe = (tls: TlsInfo): string | undefined => {
    let element = elements.get(tls);
    if (element !== undefined || tls.peer === undefined) return element;
    element = elementOf(tls.peer, tls.local, details);
    elements.set(tls, element);
    return element;
  };
  return { keeps: KEEPS[mode], describe };
}

function elementOf(peer: CertificateInfo, local: CertificateInfo | undefined, details: Details): string {
  const pairs = (local?.names.URI ?? []).map((uri) => `By=${quoteIfNeeded(uri)}`);
  pairs.push(`Hash=${peer.sha256}`);
  if (details.cert) pairs.push(`Cert="${peer.pem}"`);
  if (details.chain) pairs.push(`Chain="${peer.chainPem}"`);
  // RFC 2253 has escaped the quotes and backslashes in the subject and the issuer.
  if (details.subject) pairs.push(`Subject="${peer.subject}"`);
  const uris = peer.names.URI.length > 0 ? peer.names.URI : [""];
  if (details.uri) pairs.push(...uris.map((uri) => `URI=${quoteIfNeeded(uri)}`));
  if (details.dns) pairs.push(...peer.names.DNS.map((name) => `DNS=${quoteIfNeeded(name)}`));
  if (details.issuer) pairs.push(`Issuer="${peer.issuer}"`);
  return pairs.join(";");
}

/** A name in a certificate must not pass for another pair or another element. */
function quoteIfNeeded(value: string): string {
  return /[,;="\\]/.test(value) ? `"${value.replace(/["\\]/g, "\\$&")}"` : value;
}
