import type { FieldPath } from "../schema/field-path.ts";

export function checkApiVersion(version: string | undefined, at: FieldPath): void {
  if (version === "V2") throw at.unsupported("the v2 xDS API");
}
