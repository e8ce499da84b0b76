import type { Socket } from "node:net";
import type { ConnectionQuota } from "../connection-quota.ts";
import type { PrimaryCalls, WorkerCalls } from "./calls.ts";
import type { Channel } from "./channel.ts";

/** Control planes write this for "no limit", and it is not worth a round trip. */
const UNREACHABLE = 2 ** 31 - 1;

type HandleOwner = Socket & { _handle?: { reading: boolean; readStart(): void; readStop(): void } | null };

/** Has the primary count a worker's connections, so that a limit holds for all workers together. */
export class SharedQuota implements ConnectionQuota {
  private nextId = 0;

  constructor(private readonly primary: Channel<WorkerCalls, PrimaryCalls>) {}

  take(key: string, limit: number, done: (within: boolean) => void, socket: HandleOwner): () => void {
    if (limit >= UNREACHABLE) {
      done(true);
      return (): void => {};
    }
    const id = this.nextId++;
    // Even a paused socket reads, and would take in the client's end while nobody listens for it.
    if (socket._handle) Object.assign(socket._handle, { reading: true }).readStop();
    void this.primary.request("count", { id, key, limit }).then((within) => {
      socket._handle?.readStart();
      done(within);
    });
    return (): void => void this.primary.request("uncount", id);
  }
}
