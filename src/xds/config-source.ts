import { createHash } from "node:crypto";
import { statSync } from "node:fs";
import { resolve } from "node:path";
import type { FieldPath } from "../schema/field-path.ts";
import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { checkApiVersion } from "./api-version.ts";
import { type ManagementServer, parseManagementServer } from "./management-server.ts";

const API_SOURCE = "envoy.config.core.v3.ApiConfigSource";

type SourceProto = Message<"envoy.config.core.v3.ConfigSource">;

/** A control plane and the variant of the protocol that it is asked in. */
export type ApiSource = ManagementServer & Readonly<{ delta?: boolean }>;

export type FileSource = Readonly<{
  kind: "file";
  path: string;
  watchedDirectory: string | undefined;
  pollMs: number | undefined;
}>;

type Place = Readonly<{ kind: "ads" }> | Readonly<{ kind: "grpc"; server: ApiSource; digest: string }> | FileSource;

/** Where a resource is fetched from, and how long a watcher waits for the first version. Zero is forever. */
export type ConfigSource = Place & Readonly<{ initialFetchTimeoutMs: number }>;

const DEFAULT_FETCH_TIMEOUT_MS = 15_000;

export const configSourceSupport: SupportTable = {
  "envoy.config.core.v3.ConfigSource": {
    implemented: [
      "ads",
      "self",
      "api_config_source",
      "path",
      "path_config_source",
      "initial_fetch_timeout",
      "resource_api_version",
    ],
  },
  "envoy.config.core.v3.AggregatedConfigSource": { implemented: [] },
  "envoy.config.core.v3.SelfConfigSource": { implemented: ["transport_api_version"] },
  "envoy.config.core.v3.PathConfigSource": { implemented: ["path", "watched_directory", "poll_interval"] },
  "envoy.config.core.v3.WatchedDirectory": { implemented: ["path"] },
};

export function parseConfigSource(proto: SourceProto | undefined, at: FieldPath): ConfigSource {
  checkApiVersion(proto?.resource_api_version, at.field("resource_api_version"));
  const initialFetchTimeoutMs = toMs(proto?.initial_fetch_timeout) ?? DEFAULT_FETCH_TIMEOUT_MS;
  if (initialFetchTimeoutMs < 0) throw at.field("initial_fetch_timeout").error("must not be negative");
  return Object.freeze({ initialFetchTimeoutMs, ...parsePlace(proto ?? {}, at) });
}

export function parseApiSource(proto: Message<typeof API_SOURCE>, at: FieldPath): ApiSource {
  if (proto.api_type === undefined) throw at.field("api_type").error("must be GRPC or DELTA_GRPC");
  const delta = proto.api_type === "DELTA_GRPC";
  const server = parseManagementServer(delta ? { ...proto, api_type: "GRPC" } : proto, at);
  if (server.target.kind === "cluster") {
    at.field("grpc_services").index(0).field("envoy_grpc.cluster_name").need(server.target);
  }
  return Object.freeze({ ...server, delta });
}

/** Equal for sources that give the same resources, in this process and the next. It holds nothing secret. */
export function sourceKeyOf(source: ConfigSource): string {
  if (source.kind === "ads") return "ads";
  return source.kind === "file" ? `file:${source.path}` : `grpc:${source.digest}`;
}

function parsePlace(proto: SourceProto, at: FieldPath): Place {
  const { api_config_source: api, path_config_source: file } = proto;
  if (api !== undefined) {
    const server = parseApiSource(api, at.field("api_config_source"));
    const content = at.schema.canonical(API_SOURCE, at.schema.encode(API_SOURCE, api));
    return { kind: "grpc", server, digest: createHash("sha256").update(content).digest("hex").slice(0, 16) };
  }
  if (file !== undefined) return parseFileSource(file, at.field("path_config_source"));
  if (proto.path !== undefined) return parseFileSource({ path: proto.path }, at);
  if (proto.ads === undefined && proto.self === undefined) {
    throw at.error("must set ads, self, api_config_source or path_config_source");
  }
  checkApiVersion(proto.self?.transport_api_version, at.field("self.transport_api_version"));
  at.need({ kind: "ads" });
  return { kind: "ads" };
}

function parseFileSource(proto: Message<"envoy.config.core.v3.PathConfigSource">, at: FieldPath): FileSource {
  const directory = proto.watched_directory;
  const pollMs = toMs(proto.poll_interval);
  if (pollMs !== undefined && pollMs <= 0) throw at.field("poll_interval").error("must be at least 1ms");
  return {
    kind: "file",
    path: existing("file", proto.path ?? "", at.field("path")),
    watchedDirectory: directory && existing("directory", directory.path ?? "", at.field("watched_directory.path")),
    pollMs,
  };
}

function existing(kind: "file" | "directory", path: string, at: FieldPath): string {
  let found: boolean;
  try {
    const stats = statSync(path);
    found = kind === "file" ? stats.isFile() : stats.isDirectory();
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw at.error(`${JSON.stringify(path)} ${code === "ENOENT" ? "does not exist" : `cannot be examined (${code})`}`);
  }
  if (!found) throw at.error(`${JSON.stringify(path)} is not a ${kind}`);
  return resolve(path);
}
