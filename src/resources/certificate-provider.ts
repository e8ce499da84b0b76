import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SecretReference } from "./tls-context.ts";

type Common = Message<"envoy.extensions.transport_sockets.tls.v3.CommonTlsContext">;
type Candidate = readonly [field: string, instance: Readonly<{ instance_name?: string }> | undefined];

export function identityProviderOf(proto: Common, at: FieldPath): SecretReference | undefined {
  const rival = Boolean(proto.tls_certificates?.length || proto.tls_certificate_sds_secret_configs?.length);
  return firstOf(at, rival, [
    ["tls_certificate_provider_instance", proto.tls_certificate_provider_instance],
    ["tls_certificate_certificate_provider_instance", proto.tls_certificate_certificate_provider_instance],
  ]);
}

export function rootsProviderOf(proto: Common, at: FieldPath): SecretReference | undefined {
  const { combined_validation_context: combined, validation_context: plain } = proto;
  const context = plain ?? combined?.default_validation_context;
  const contextField = plain ? "validation_context" : "combined_validation_context.default_validation_context";
  const deprecated = "validation_context_certificate_provider_instance";
  return firstOf(at, Boolean(context?.trusted_ca ?? combined?.validation_context_sds_secret_config), [
    [`${contextField}.ca_certificate_provider_instance`, context?.ca_certificate_provider_instance],
    [`combined_validation_context.${deprecated}`, combined?.[deprecated]],
    [deprecated, proto[deprecated]],
  ]);
}

/** A control plane may send a deprecated field beside its successor, for the sake of older clients. */
function firstOf(at: FieldPath, hasRival: boolean, candidates: readonly Candidate[]): SecretReference | undefined {
  const [first, ...others] = candidates.filter(([, instance]) => instance !== undefined);
  if (first === undefined) return undefined;
  const [field, instance] = first;
  if (hasRival) throw at.field(field).error("cannot be set beside another source of the same certificates");
  for (const [other] of others) at.field(other).inert(`${field} takes its place`);
  const nameAt = at.field(`${field}.instance_name`);
  if (!instance?.instance_name) throw nameAt.error("is required");
  return Object.freeze({ name: instance.instance_name, source: undefined, isProvider: true, path: nameAt.toString() });
}
