import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { pemBlocks } from "../tls/pem.ts";
import { createContext, reasonOf } from "../tls/secure-context.ts";
import type { Identity } from "../tls/settings.ts";
import { readDataSource } from "./data-source.ts";

type DataSource = Message<"envoy.config.core.v3.DataSource">;

export const tlsCertificateSupport: SupportTable = {
  "envoy.extensions.transport_sockets.tls.v3.TlsCertificate": {
    implemented: ["certificate_chain", "private_key", "password", "watched_directory"],
  },
};

/** `chainField` is the message's own name for the chain. */
export function parseIdentity(
  proto: Message<"envoy.extensions.transport_sockets.tls.v3.TlsCertificate">,
  at: FieldPath,
  chainField = "certificate_chain",
): Identity {
  const [chainAt, keyAt] = [at.field(chainField), at.field("private_key")];
  if (proto.certificate_chain === undefined) throw chainAt.error("is required");
  if (proto.private_key === undefined) throw keyAt.error("is required");
  const cert = parseCertificates(readDataSource(proto.certificate_chain, chainAt).toString(), chainAt).join("");
  // Given no passphrase at all, OpenSSL may ask the terminal for one.
  const passphrase = proto.password ? readDataSource(proto.password, at.field("password")) : "";
  const key = readKey(proto.private_key, passphrase, keyAt);
  if (!new X509Certificate(cert).checkPrivateKey(key)) throw keyAt.error("does not match the certificate");
  const identity = Object.freeze({
    cert,
    path: proto.certificate_chain.filename,
    key: key.export({ type: "pkcs8", format: "pem" }).toString(),
  });
  try {
    createContext({}, [identity]);
  } catch (error) {
    throw chainAt.error(`cannot be used: ${reasonOf(error)}`);
  }
  return identity;
}

export function parseCertificates(text: string, at: FieldPath): string[] {
  const blocks = pemBlocks(text, "CERTIFICATE");
  if (blocks.length === 0) throw at.error("holds no certificate in PEM");
  for (const [index, block] of blocks.entries()) {
    try {
      new X509Certificate(block);
    } catch (error) {
      throw at.error(`certificate ${index + 1} cannot be read: ${reasonOf(error)}`);
    }
  }
  return blocks;
}

function readKey(source: DataSource, passphrase: Buffer | string, at: FieldPath): KeyObject {
  const key = readDataSource(source, at);
  try {
    return createPrivateKey({ key, passphrase });
  } catch {
    throw at.error("is not a private key in PEM, or the password is wrong");
  }
}
