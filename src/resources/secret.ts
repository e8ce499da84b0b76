import { dirname } from "node:path";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { Identity } from "../tls/settings.ts";
import type { ResourceType } from "../xds/resource.ts";
import { readDataSource } from "./data-source.ts";
import { parseIdentity } from "./tls-certificate.ts";
import { parseValidationPart, type ValidationPart } from "./tls-validation.ts";

export const SECRET = "envoy.extensions.transport_sockets.tls.v3.Secret";

/** It has one of `identity`, `validation` and `generic`. */
export interface Secret {
  readonly identity: Identity | undefined;
  readonly validation: ValidationPart | undefined;
  readonly generic: Buffer | undefined;
  /** Present if it was read from files. A change in one of the directories calls for `reread`, which may throw. */
  readonly files: Readonly<{ directories: readonly string[]; reread(): Secret }> | undefined;
}

export const secretSupport: SupportTable = {
  [SECRET]: { implemented: ["name", "tls_certificate", "validation_context", "generic_secret"] },
  "envoy.extensions.transport_sockets.tls.v3.GenericSecret": { implemented: ["secret"] },
};

export const secretType: ResourceType<Secret, typeof SECRET> = {
  typeName: SECRET,
  listedInFull: false,
  nameOf: (proto) => proto.name ?? "",
  parse: parseSecret,
};

function parseSecret(proto: Message<typeof SECRET>, at: FieldPath): Secret {
  const { tls_certificate: certificate, validation_context: context, generic_secret: generic } = proto;
  if (!certificate && !context && !generic) {
    throw at.error("must set tls_certificate or validation_context, or generic_secret");
  }
  if (context?.ca_certificate_provider_instance) {
    throw at.field("validation_context.ca_certificate_provider_instance").unsupported("a provider within a secret");
  }
  const sources = [certificate?.certificate_chain, certificate?.private_key, context?.trusted_ca, context?.crl];
  sources.push(generic?.secret);
  const parents = sources.flatMap((source) => (source?.filename === undefined ? [] : dirname(source.filename)));
  const watched = (certificate ?? context)?.watched_directory?.path;
  const directories = watched === undefined ? [...new Set(parents)] : [watched];
  return Object.freeze({
    identity: certificate && parseIdentity(certificate, at.field("tls_certificate")),
    validation: context && parseValidationPart(context, at.field("validation_context")),
    generic: generic && readDataSource(generic.secret ?? {}, at.field("generic_secret.secret")),
    files: parents.length === 0 ? undefined : { directories, reread: () => parseSecret(proto, at) },
  });
}
