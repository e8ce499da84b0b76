import { BufferBudget } from "../http/buffer-budget.ts";
import { ChunkPool } from "../http/chunk-pool.ts";
import { type Clock, type Random, systemClock } from "../http/clock.ts";
import type { Requester, Responder } from "../http/exchange.ts";
import { WriteBatch } from "../http/write-batch.ts";
import type { LogOutputs } from "./access-log/log-outputs.ts";
import type { Logger } from "./logger.ts";
import { OverloadState } from "./overload-state.ts";
import { RuntimeValues } from "./runtime-values.ts";
import { createServerState, type ServerState } from "./server-state.ts";
import { StatsStore } from "./stats/stats-store.ts";

const READ_BUFFER_BYTES = 256 * 1024;

/** Who parses HTTP/1.1: our own parser, or `node:http` and undici. */
export type Http1CodecName = "native" | "node";

/** What a runtime is given in place of globals. */
export interface Services {
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  readonly runtimeValues: RuntimeValues;
  readonly stats: StatsStore;
  readonly server: ServerState;
  readonly http1Codec: Http1CodecName;
  /** Sockets are read into this one buffer, in turn. */
  readonly readBuffer: Buffer;
  readonly chunkPool: ChunkPool;
  readonly buffers: BufferBudget;
  readonly overload: OverloadState;
  readonly writeBatch: WriteBatch;
  /** Absent in a runtime that serves no traffic, which therefore opens no log. */
  readonly accessLogs?: LogOutputs;
  /** Present in an in-process client, whose sockets let the process end. Each request holds it. */
  readonly keepAlive?: Readonly<{ hold(): void; release(): void }>;
  /** Takes each upstream exchange in place of a connection, in `nuncio/testing`. */
  readonly fakeUpstream?: (cluster: string, requester: Requester) => Responder;
}

export function createServices(
  log: Logger,
  clock: Clock = systemClock,
  random: Random = Math.random,
  http1Codec: Http1CodecName = "native",
): Services {
  return {
    clock,
    random,
    log,
    runtimeValues: new RuntimeValues(),
    stats: new StatsStore(),
    server: createServerState(),
    http1Codec,
    readBuffer: Buffer.allocUnsafeSlow(READ_BUFFER_BYTES),
    chunkPool: new ChunkPool(),
    buffers: new BufferBudget(),
    overload: new OverloadState(),
    writeBatch: new WriteBatch(),
  };
}
