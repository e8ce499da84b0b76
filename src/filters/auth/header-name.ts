import { TOKEN } from "../../http1/syntax.ts";
import type { FieldPath } from "../../schema/field-path.ts";

/** A header that carries a credential or an identity. Undefined if the field is not set. */
export function parseHeaderName(name: string | undefined, at: FieldPath): string | undefined {
  if (!name) return undefined;
  const lower = name.toLowerCase();
  if (!TOKEN.test(name) || lower === "host") throw at.error("must name an ordinary header");
  return lower;
}
