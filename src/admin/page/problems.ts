import { formatWaited } from "../../resolver/wait-list.ts";
import type { ConfigView } from "../../runtime/config-view.ts";
import type { Steps } from "../../schema/steps.ts";
import { kindOf } from "../../xds/resource-parser.ts";
import type { Problem } from "./overview-json.ts";

/** What was rejected, then what waits, then what the control plane does not have. */
export function* findProblems(view: ConfigView): Steps<Problem[]> {
  const rejected: Problem[] = [];
  const missing: Problem[] = [];
  for (const { typeName, name, status, resource, rejection } of [...view.cacheEntries()]) {
    const kind = kindOf(typeName);
    if (rejection !== undefined) {
      const outcome = resource === undefined ? "there is no good version" : `version ${resource.version} stays in use`;
      const cause = rejection.reason.replace(`${kind} ${JSON.stringify(name)}: `, "");
      const reason = `${cause} (version ${rejection.version} was rejected; ${outcome})`;
      rejected.push({ state: "rejected", kind, name, reason });
    } else if (status === "DOES_NOT_EXIST") {
      missing.push({ state: "missing", kind, name, reason: "it was removed, or did not arrive in time" });
    }
    yield;
  }
  const warming: Problem[] = [];
  for (const { owner, target, waitedMs } of view.waits()) {
    const reason = `has waited ${formatWaited(waitedMs)} for ${target}`;
    warming.push({ state: "warming", ...splitOwner(owner), reason });
    yield;
  }
  return [...rejected, ...warming, ...missing];
}

/** An owner reads `Listener "web"` or `Server`. */
function splitOwner(owner: string): Pick<Problem, "kind" | "name"> {
  const quote = owner.indexOf(' "');
  if (quote < 0 || !owner.endsWith('"')) return { kind: owner, name: "" };
  return { kind: owner.slice(0, quote), name: owner.slice(quote + 2, -1) };
}
