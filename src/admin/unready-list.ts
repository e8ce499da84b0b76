import { formatWaited } from "../resolver/wait-list.ts";
import type { ConfigView } from "../runtime/config-view.ts";
import type { Message } from "../schema/message.ts";

/** As in Envoy, the only mask is `listener`, and any other matches nothing. */
export function listUnready(
  view: ConfigView,
  mask: string,
): Message<"envoy.admin.v3.UnreadyTargetsDumps.UnreadyTargetsDump">[] {
  const targets = new Map<string, string[]>();
  for (const { owner, target, waitedMs } of view.waits()) {
    if (mask !== "" && !(mask === "listener" && owner.startsWith("Listener "))) continue;
    const names = targets.get(owner) ?? [];
    targets.set(owner, names);
    names.push(`${target} (waited ${formatWaited(waitedMs)})`);
  }
  return Array.from(targets, ([name, names]) => ({ name, target_names: names }));
}
