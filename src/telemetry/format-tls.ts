import type { ConnectionInfo } from "../http/stream-info.ts";
import type { CertificateInfo } from "../http/tls-info.ts";
import type { Operator } from "./format-operators.ts";
import { parseTimeFormat } from "./format-time.ts";

const NAME_KINDS = [
  ["URI", "URI"],
  ["DNS", "DNS"],
  ["EMAIL", "EMAIL"],
  ["IP", "IP_ADDRESS"],
] as const;

function ofConnection(read: (connection: ConnectionInfo) => string | undefined): Operator {
  return { argument: "none", truncates: false, compile: () => (scope) => read(scope.stream.connection) || undefined };
}

function ofCertificate(side: "local" | "peer", read: (certificate: CertificateInfo) => string): Operator {
  return ofConnection(({ tls }) => {
    const certificate = tls?.[side];
    return certificate && read(certificate);
  });
}

function ofBothSides(suffix: string, read: (certificate: CertificateInfo) => string): [string, Operator][] {
  return [
    [`DOWNSTREAM_LOCAL_${suffix}`, ofCertificate("local", read)],
    [`DOWNSTREAM_PEER_${suffix}`, ofCertificate("peer", read)],
  ];
}

function validity(end: "validFrom" | "validTo"): Operator {
  return {
    argument: "optional",
    truncates: false,
    compile(argument, at) {
      const format = parseTimeFormat(Buffer.from(argument).toString("latin1"), at);
      return ({ stream }) => {
        const peer = stream.connection.tls?.peer;
        return peer && format(peer[end]);
      };
    },
  };
}

export const TLS_OPERATORS: readonly [string, Operator][] = [
  ["REQUESTED_SERVER_NAME", ofConnection(({ serverName }) => serverName)],
  ["DOWNSTREAM_TLS_VERSION", ofConnection(({ tls }) => tls?.version)],
  ["DOWNSTREAM_TLS_CIPHER", ofConnection(({ tls }) => tls?.cipher)],
  ["DOWNSTREAM_PEER_ISSUER", ofCertificate("peer", ({ issuer }) => issuer)],
  ["DOWNSTREAM_PEER_SERIAL", ofCertificate("peer", ({ serial }) => serial)],
  ["DOWNSTREAM_PEER_FINGERPRINT_256", ofCertificate("peer", ({ sha256 }) => sha256)],
  ["DOWNSTREAM_PEER_FINGERPRINT_1", ofCertificate("peer", ({ sha1 }) => sha1)],
  ["DOWNSTREAM_PEER_CERT", ofCertificate("peer", ({ pem }) => pem)],
  ["DOWNSTREAM_PEER_CERT_V_START", validity("validFrom")],
  ["DOWNSTREAM_PEER_CERT_V_END", validity("validTo")],
  ...ofBothSides("SUBJECT", ({ subject }) => subject),
  ...NAME_KINDS.flatMap(([word, type]) => ofBothSides(`${word}_SAN`, ({ names }) => names[type].join(","))),
];
