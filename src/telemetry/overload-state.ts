import { LocalReply } from "../http/local-reply.ts";

export const OVERLOADED = new LocalReply(503, "overloaded: the proxy is near its memory limit", {
  details: "overload",
  flag: "OM",
});

const CHECK_EVERY_BYTES = 8 * 1024 * 1024;

/** What the memory monitor has decided. Without a monitor, nothing is ever refused. */
export class OverloadState {
  refusesRequests = false;
  refusesConnections = false;
  /** Requests that were let in earlier end when more of a body arrives, since they could fill the rest. */
  cutsBodies = false;
  /** Requests that have carried a large body. A stalled one gets no more of it, so it has to be sought out. */
  readonly largeRequests = new Set<{ reply(reply: LocalReply): void }>();
  /** A burst can fill the memory between two ticks of a timer, so traffic prompts a check too. */
  onBurst: (() => void) | undefined = undefined;
  private uncheckedBytes = 0;

  noteBody(bytes: number): void {
    this.uncheckedBytes += bytes;
    if (this.uncheckedBytes < CHECK_EVERY_BYTES) return;
    this.uncheckedBytes = 0;
    this.onBurst?.();
  }
}
