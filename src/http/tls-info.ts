/** What the handshake on a client's connection settled. */
export interface TlsInfo {
  /** The protocol agreed by ALPN, if any. */
  readonly alpn: string | undefined;
  readonly serverName: string | undefined;
  readonly version: string;
  readonly cipher: string;
  readonly local: CertificateInfo | undefined;
  readonly peer: CertificateInfo | undefined;
  /** False also for a client whose certificate was let in by `ACCEPT_UNTRUSTED`. */
  readonly peerValidated: boolean;
}

/** Each part is wire text with no control characters, as Envoy prints it. */
export interface CertificateInfo {
  /** In the form of RFC 2253, as is the issuer. */
  readonly subject: string;
  readonly issuer: string;
  /** In lower-case hex, as are the hashes. */
  readonly serial: string;
  readonly sha256: string;
  readonly sha1: string;
  /** Percent-encoded PEM. */
  readonly pem: string;
  /** The same, followed by the other certificates that came with it. */
  readonly chainPem: string;
  /** Milliseconds since the epoch. */
  readonly validFrom: number;
  readonly validTo: number;
  readonly names: Readonly<Record<"DNS" | "URI" | "EMAIL" | "IP_ADDRESS", readonly string[]>>;
}
