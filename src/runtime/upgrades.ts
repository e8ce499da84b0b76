import type { RequestHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { Protocol } from "../http/stream-info.ts";
import { lowerAscii } from "../match/wire-text.ts";
import type { Snapshot } from "../resolver/manager-resolver.ts";
import type { RouteLimits } from "../resources/route-limits.ts";

/** In lower case. A CONNECT request counts as the upgrade "connect". */
export function upgradeTypeOf(head: RequestHead): string | undefined {
  const type = head.headers.get("upgrade");
  if (type !== undefined) return lowerAscii(type);
  return head.method === "CONNECT" ? "connect" : undefined;
}

export function allowsUpgrade(type: string, snapshot: Snapshot, route: RouteLimits | undefined): boolean {
  return route?.upgrades?.get(type) ?? snapshot.http.upgrades.get(type)?.enabled ?? false;
}

/** An HTTP/1 client may already have sent bytes of the other protocol, so its connection cannot be used again. */
export function upgradeRefusal(protocol: Protocol): LocalReply {
  const headers = protocol === "HTTP/2" ? [] : ([["connection", "close"]] as const);
  return new LocalReply(403, "", { details: "upgrade_failed", headers });
}
