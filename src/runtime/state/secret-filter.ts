import type { Schema } from "../../schema/schema.ts";
import type { Services } from "../../telemetry/services.ts";
import { kindOf } from "../../xds/resource-parser.ts";
import { TimeSlice } from "../../xds/time-slice.ts";
import { holdsSecret } from "./holds-secret.ts";
import type { SavedGroup } from "./state-format.ts";

const NAMES_LOGGED = 10;

/** Names what was left out of the groups. Nothing if they are whole. */
export function describeWithheld(groups: readonly SavedGroup[]): string | undefined {
  const names = groups.flatMap(({ type, withheld }) =>
    withheld.map((name) => `${kindOf(type)} ${JSON.stringify(name)}`),
  );
  if (names.length === 0) return undefined;
  const more = names.length > NAMES_LOGGED ? ` and ${names.length - NAMES_LOGGED} more` : "";
  return names.slice(0, NAMES_LOGGED).join(", ") + more;
}

/** Leaves out whole resources, since one without its key might be served less securely. */
export class SecretFilter {
  private readonly verdicts = new WeakMap<Uint8Array, boolean>();
  private logged: string | undefined;

  constructor(
    private readonly schema: Schema,
    private readonly services: Services,
  ) {}

  async apply(groups: readonly SavedGroup[]): Promise<SavedGroup[]> {
    const slice = new TimeSlice(this.services.clock);
    const filtered: SavedGroup[] = [];
    for (const group of groups) {
      const resources = new Map<string, Uint8Array>();
      const withheld = [...group.withheld];
      for (const [name, bytes] of group.resources) {
        if (slice.spent) await slice.next();
        const secret = this.verdicts.get(bytes) ?? (await slice.run(holdsSecret(this.schema, group.type, bytes)));
        this.verdicts.set(bytes, secret);
        if (secret) withheld.push(name);
        else resources.set(name, bytes);
      }
      filtered.push({ ...group, resources, withheld });
    }
    const names = describeWithheld(filtered);
    if (names !== undefined && names !== this.logged) {
      this.services.log.warn(`saved state leaves out ${names}: secrets are saved only with --save-private-keys`);
    }
    this.logged = names;
    return filtered;
  }
}
