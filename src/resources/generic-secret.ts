import type { FilterSecret } from "../registry/filter.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import { parseReference, type SecretReference } from "./tls-context.ts";

/** A static or SDS generic secret that a filter's config names. Each chain that runs the filter keeps it filled. */
export class GenericSecret implements FilterSecret {
  value: Buffer | undefined = undefined;
  readonly reference: SecretReference;

  constructor(proto: Message<"envoy.extensions.transport_sockets.tls.v3.SdsSecretConfig">, at: FieldPath) {
    this.reference = parseReference(proto, at);
  }
}
