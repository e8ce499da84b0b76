import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";

const INTERNAL_LISTENER = "envoy.extensions.bootstrap.internal_listener.v3.InternalListener";

export function checkBootstrapExtension(
  { typed_config: any }: Message<"envoy.config.core.v3.TypedExtensionConfig">,
  at: FieldPath,
): void {
  const configAt = at.field("typed_config");
  if (any === undefined) throw configAt.error("is required: its type selects the extension");
  const typeName = configAt.typeOf(any);
  if (typeName !== INTERNAL_LISTENER) throw configAt.unsupported(`the bootstrap extension ${typeName}`);
  at.inert("it only allows internal listeners, and each of those is refused");
}
