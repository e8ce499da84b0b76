import type { Random } from "../http/clock.ts";
import { LocalReply } from "../http/local-reply.ts";

const SOME = { body: "drop overload", details: "drop_overload", header: "x-envoy-drop-overload", flag: "DO" } as const;
const ALL = {
  body: "unconditional drop overload",
  details: "unconditional_drop_overload",
  header: "x-envoy-unconditional-drop-overload",
  flag: "UDO",
} as const;

/** The reply for a request that falls in the share that its cluster's assignment drops. */
export function dropReply(ratio: number, random: Random, envoyHeaders: boolean): LocalReply | undefined {
  if (random() >= ratio) return undefined;
  const { body, details, header, flag } = ratio === 1 ? ALL : SOME;
  return new LocalReply(503, body, { details, flag, headers: envoyHeaders ? [[header, "true"]] : [] });
}
