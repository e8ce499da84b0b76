import { SECRET } from "../resources/secret.ts";
import { defineSection } from "./dump-section.ts";
import { statesOf } from "./dump-states.ts";
import { errorStateOf, provenanceOf } from "./entry-fields.ts";

export const secretsSection = defineSection({
  type: "envoy.admin.v3.SecretsConfigDump",
  payload: SECRET,
  list(view, offer): void {
    for (const secret of view.staticSecrets()) {
      offer("static_secrets", { name: secret.name, resource: secret, states: ["active"] }, (pack) => ({
        name: secret.name,
        secret: pack(secret.bytes),
      }));
    }
    for (const { name, resource, rejection } of view.cacheEntries(SECRET)) {
      const facts = { name, resource, states: statesOf(resource, !resource, rejection) };
      offer(resource ? "dynamic_active_secrets" : "dynamic_warming_secrets", facts, (pack) => ({
        name,
        ...(resource ? provenanceOf(resource) : { version_info: "uninitialized" }),
        secret: pack(resource?.bytes ?? { name }),
        error_state: errorStateOf(rejection),
      }));
    }
  },
});
