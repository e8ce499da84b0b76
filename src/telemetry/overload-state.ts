import { LocalReply } from "../http/local-reply.ts";

export const OVERLOADED = new LocalReply(503, "overloaded: the proxy is near its memory limit", {
  details: "overload",
  flag: "OM",
});

/** What the memory monitor has decided. Without a monitor, nothing is ever refused. */
export class OverloadState {
  refusesRequests = false;
  refusesConnections = false;
  /** Requests that were let in earlier end when more of a body arrives, since they could fill the rest. */
  cutsBodies = false;
}
