import type { Socket } from "node:net";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import type { MissingRouter } from "../../registry/filter-registry.ts";
import type { LogLevel } from "../../telemetry/logger.ts";
import type { ServerState } from "../../telemetry/server-state.ts";
import type { Http1CodecName } from "../../telemetry/services.ts";
import type { Reading } from "../../telemetry/stats/scope.ts";
import type { FindingsByHost } from "../../upstream/health/findings.ts";
import type { HostUsage } from "../../upstream/host-counts.ts";
import type { Absence } from "../../xds/watch.ts";
import type { DrainOptions } from "../drain-group.ts";
import type { MemoryOptions } from "../memory-monitor.ts";

/** The options of the proxy that a worker needs. */
export interface WorkerSetup extends MemoryOptions, Partial<DrainOptions> {
  readonly logLevel?: LogLevel;
  readonly missingRouter?: MissingRouter;
  readonly routeWaitMs?: number;
  readonly fileFlushIntervalMs?: number;
  readonly http1Codec?: Http1CodecName;
  readonly filterModules?: readonly string[];
  /** The documents as the primary read them, since their files may have changed. */
  readonly bootstrap: readonly unknown[];
}

export type Encoded = Readonly<{ bytes: Uint8Array; version: string | undefined }>;

/** Undefined once the primary no longer watches the name. */
export type ResourceState = Encoded | Absence | undefined;

/** News of one type from one source. */
export interface FeedChange {
  readonly states: Map<string, ResourceState>;
  /** Wildcard watchers have had their first answer. */
  settled: boolean;
}

export interface Commit {
  /** By feed key. */
  readonly feeds: ReadonlyMap<string, FeedChange>;
  /** The feed whose update this commit ends. */
  readonly ends?: string;
  /** The listeners that the primary has sockets for. */
  readonly listening: ReadonlySet<string>;
}

export function feedKey(typeName: string, sourceKey: string): string {
  return `${typeName} ${sourceKey}`;
}

/** What the primary can ask of a worker. */
export interface WorkerCalls {
  start(setup: WorkerSetup): Promise<void>;
  /** Parses resources without using them, and gives the reason for each that it refuses. */
  review(update: { feed: string; resources: ReadonlyMap<string, Encoded> }): Promise<Map<string, string>>;
  commit(commit: Commit): Promise<void>;
  accept(connection: { listener: string; info: ConnectionInfo }, socket?: Socket): void;
  findings(nothing: undefined): FindingsByHost;
  hostUsage(nothing: undefined): ReadonlyMap<string, HostUsage>;
  adoptState(state: { server: ServerState; logLevel: LogLevel | undefined }): void;
  stats(nothing: undefined): Reading[];
  /** The worker exits in place of a reply. */
  stop(how: { drain: boolean }): Promise<void>;
}

/** What a worker can ask of the primary. */
export interface PrimaryCalls {
  ready(nothing: undefined): void;
  serving(listener: { name: string; serving: boolean }): void;
  /** Counts a connection until `uncount` names its id, and tells whether it is within the limit. */
  count(connection: { id: number; key: string; limit: number }): Promise<boolean>;
  uncount(id: number): void;
  /** The primary alone writes access logs, so that lines of any length stay whole, even in a pipe. */
  log(batch: { path: string; lines: string }): void;
}
