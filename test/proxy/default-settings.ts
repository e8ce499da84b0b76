import { parseHttpSettings } from "../../src/resources/http-settings.ts";
import { FieldPath } from "../../src/schema/field-path.ts";
import { Schema } from "../../src/schema/schema.ts";
import { Support } from "../../src/schema/support.ts";

/** For a service that stands in for the engine. */
export function settingsOf(manager = {}) {
  const origin = { schema: new Schema(), support: new Support([]), resource: { kind: "Listener", name: "web" } };
  return parseHttpSettings(manager, FieldPath.root(origin));
}
