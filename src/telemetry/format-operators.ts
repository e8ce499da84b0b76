import { hostname } from "node:os";
import { type Address, formatAddress } from "../http/address.ts";
import { type RequestHead, type ResponseHead, withoutQuery } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { ResponseFlag, StreamInfo } from "../http/stream-info.ts";
import type { AttemptRecord } from "../http/stream-record.ts";
import { percentDecode, splitQuery } from "../match/query.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Json, JsonObject } from "../schema/message.ts";
import { parseTimeFormat } from "./format-time.ts";
import { TLS_OPERATORS } from "./format-tls.ts";

/** What a format reads. The messages stand apart from the stream because each attempt edits its own copies. */
export interface FormatScope {
  readonly stream: StreamInfo;
  readonly request: RequestHead;
  readonly response?: ResponseHead | undefined;
  readonly responseTrailers?: HeaderMap | undefined;
  /** As wire text. */
  readonly localReplyBody?: string;
  /** Which access log is being written. A listener's is "NotSet". */
  readonly logType?: "DownstreamEnd" | "UpstreamEnd" | "TcpConnectionEnd" | "NotSet";
  /** The subject of a line in the router's upstream log. */
  readonly attempt?: AttemptRecord;
  /** Why the proxy closed the connection. */
  readonly terminationDetails?: string | undefined;
}

/** Gives wire text, or nothing when the value is missing. */
export type Reader = (scope: FormatScope) => string | undefined;

export interface Operator {
  readonly argument: "none" | "optional" | "required";
  /** Whether `:N` may cut the value short. */
  readonly truncates: boolean;
  /** Whether JSON gets the value as a number. */
  readonly numeric?: boolean;
  compile(argument: string, at: FieldPath): Reader;
  /** For a value that has a structure: reads it as JSON, when the operator stands alone there. */
  compileJson?(argument: string, at: FieldPath): Reader;
}

/** Each flag's long name, in the order that Envoy prints them. */
const FLAG_NAMES: Readonly<Record<ResponseFlag, string>> = {
  UH: "NoHealthyUpstream",
  UT: "UpstreamRequestTimeout",
  LR: "LocalReset",
  UR: "UpstreamRemoteReset",
  UF: "UpstreamConnectionFailure",
  UC: "UpstreamConnectionTermination",
  UO: "UpstreamOverflow",
  NR: "NoRouteFound",
  DI: "DelayInjected",
  FI: "FaultInjected",
  RL: "RateLimited",
  RLSE: "RateLimitServiceError",
  UAEX: "UnauthorizedExternalService",
  DC: "DownstreamConnectionTermination",
  URX: "UpstreamRetryLimitExceeded",
  SI: "StreamIdleTimeout",
  IH: "InvalidEnvoyRequestHeaders",
  DPE: "DownstreamProtocolError",
  UMSDR: "UpstreamMaxStreamDurationReached",
  NFCF: "NoFilterConfigFound",
  DT: "DurationTimeout",
  UPE: "UpstreamProtocolError",
  NC: "NoClusterFound",
  OM: "OverloadManagerTerminated",
  DO: "DropOverload",
  UDO: "UnconditionalDropOverload",
};

export function plain(read: Reader): Operator {
  return { argument: "none", truncates: false, compile: () => read };
}

function count(read: (scope: FormatScope) => number): Operator {
  return { ...plain((scope) => String(read(scope))), numeric: true };
}

function configName(read: (stream: StreamInfo) => string | undefined): Operator {
  return plain(({ stream }) => toWireText(read(stream) ?? "") || undefined);
}

function flags(nameOf: (flag: ResponseFlag) => string): Operator {
  return plain(({ stream }) => {
    const raised = [...stream.flags];
    return raised.length === 0 ? "-" : raised.map(nameOf).join(",");
  });
}

type AddressReader = (stream: StreamInfo, scope: FormatScope) => Address | undefined;

/** `%<prefix>_ADDRESS%`, `%<prefix>_ADDRESS_WITHOUT_PORT%` and `%<prefix>_PORT%`. */
export function addressOperators(prefix: string, read: AddressReader): [string, Operator][] {
  return [
    [`${prefix}_ADDRESS`, address(read, formatAddress)],
    [`${prefix}_ADDRESS_WITHOUT_PORT`, address(read, (found) => (found.kind === "ip" ? found.host : found.path))],
    [`${prefix}_PORT`, { ...address(read, (found) => (found.kind === "ip" ? String(found.port) : "")), numeric: true }],
  ];
}

function address(read: AddressReader, print: (address: Address) => string): Operator {
  return plain((scope) => {
    const found = read(scope.stream, scope);
    return found && toWireText(print(found));
  });
}

function header(read: (scope: FormatScope, name: string) => string | undefined): Operator {
  return {
    argument: "required",
    truncates: true,
    compile(argument, at) {
      const [name = "", fallback, ...rest] = lowerAscii(toWireText(argument)).split("?");
      if (rest.length > 0) throw at.error("a header in a format string may have only one fallback");
      return fallback ? (scope) => read(scope, name) ?? read(scope, fallback) : (scope) => read(scope, name);
    },
  };
}

// Of a repeated header, Envoy prints the first value alone.
export const requestHeader = header(({ request }, name) => request.headers.first(name) ?? request.get(name));
const responseHeader = header(({ response }, name) => response?.headers.first(name) ?? response?.get(name));
const responseTrailer = header(({ responseTrailers }, name) => responseTrailers?.first(name));

function compilePath(argument: string, at: FieldPath): Reader {
  const [query, source, ...rest] = argument.split(":");
  if (!["", "WQ", "NQ"].includes(query ?? "") || !["", "ORIG", "PATH", "ORIG_OR_PATH"].includes(source ?? "")) {
    throw at.error("%PATH% takes WQ or NQ, then ORIG, PATH or ORIG_OR_PATH");
  }
  if (rest.length > 0) throw at.error("%PATH% takes at most two arguments");
  return ({ request }) => {
    const original = source === "PATH" ? undefined : request.headers.first("x-envoy-original-path");
    const path = source === "ORIG" ? original : (original ?? request.get(":path"));
    return path !== undefined && query === "NQ" ? withoutQuery(path) : path;
  };
}

function compileQueryParameter(argument: string): Reader {
  const wanted = toWireText(argument);
  return ({ request }) => {
    const found = splitQuery(request.path).find(([name]) => percentDecode(name) === wanted);
    return found && percentDecode(found[1]);
  };
}

/** As in Envoy, a value is printed as a JSON string unless `PLAIN` is asked for. */
function compileFilterState(argument: string, at: FieldPath): Reader {
  const [key = "", form = "TYPED", ...rest] = argument.split(":");
  if (form === "FIELD") throw at.unsupported("FIELD in %FILTER_STATE%");
  if (key === "" || rest.length > 0 || (form !== "PLAIN" && form !== "TYPED")) {
    throw at.error("%FILTER_STATE% takes a key, and then PLAIN or TYPED");
  }
  return ({ stream }) => {
    const value = stream.filterState.get(key);
    return value === undefined ? undefined : toWireText(form === "PLAIN" ? value : JSON.stringify(value));
  };
}

function compileMetadata(argument: string, at: FieldPath, asJson = false): Reader {
  if (argument.startsWith("[")) throw at.unsupported("a JSON list as the argument of %DYNAMIC_METADATA%");
  const [namespace = "", ...keys] = argument.split(":");
  return ({ stream }) => {
    let value: Json | undefined = stream.metadata.get(namespace);
    for (const key of keys) {
      if (typeof value !== "object" || value === null || Array.isArray(value)) return undefined;
      value = Object.hasOwn(value, key) ? (value as JsonObject)[key] : undefined;
    }
    if (value === undefined || value === null) return undefined;
    return toWireText(typeof value === "string" && !asJson ? value : JSON.stringify(value));
  };
}

export const dynamicMetadata: Operator = {
  argument: "required",
  truncates: true,
  compile: compileMetadata,
  compileJson: (argument, at) => compileMetadata(argument, at, true),
};

function protocolOf({ stream, logType }: FormatScope): string | undefined {
  return logType === "TcpConnectionEnd" || logType === "NotSet" ? undefined : stream.protocol;
}

function compileStartTime(argument: string, at: FieldPath): Reader {
  const format = parseTimeFormat(toWireText(argument), at);
  return ({ stream }) => format(stream.startTime);
}

function compileEnvironment(name: string): Reader {
  return constant((Object.hasOwn(process.env, name) ? process.env[name] : undefined) ?? "-");
}

function constant(text: string): Reader {
  const value = toWireText(text);
  return () => value;
}

export const OPERATORS: ReadonlyMap<string, Operator> = new Map<string, Operator>([
  ["REQ", requestHeader],
  ["REQUEST_HEADER", requestHeader],
  ["RESP", responseHeader],
  ["RESPONSE_HEADER", responseHeader],
  ["TRAILER", responseTrailer],
  ["RESPONSE_TRAILER", responseTrailer],
  ["PATH", { argument: "optional", truncates: true, compile: compilePath }],
  ["QUERY_PARAM", { argument: "required", truncates: true, compile: compileQueryParameter }],
  ["DYNAMIC_METADATA", dynamicMetadata],
  ["FILTER_STATE", { argument: "required", truncates: true, compile: compileFilterState }],
  ["START_TIME", { argument: "optional", truncates: false, compile: compileStartTime }],
  ["ENVIRONMENT", { argument: "required", truncates: true, compile: compileEnvironment }],
  ["HOSTNAME", { argument: "none", truncates: false, compile: () => constant(hostname()) }],
  ["PROTOCOL", plain(protocolOf)],
  ["CONNECTION_ID", count(({ stream }) => stream.connection.id)],
  ["STREAM_ID", plain(({ stream }) => stream.request.headers.first("x-request-id"))],
  ["RESPONSE_CODE", count(({ response }) => response?.status ?? 0)],
  ["RESPONSE_CODE_DETAILS", plain(({ stream }) => stream.details && toWireText(stream.details).replaceAll(" ", "_"))],
  ["RESPONSE_FLAGS", flags((flag) => flag)],
  ["RESPONSE_FLAGS_LONG", flags((flag) => FLAG_NAMES[flag])],
  ["BYTES_RECEIVED", count(({ stream }) => stream.bytesReceived)],
  ["BYTES_SENT", count(({ stream }) => stream.bytesSent)],
  ["DURATION", count(({ stream }) => stream.elapsedMs())],
  ["LOCAL_REPLY_BODY", plain(({ localReplyBody }) => localReplyBody ?? "")],
  ...TLS_OPERATORS,
  ["ROUTE_NAME", configName((stream) => stream.routeName)],
  ["UPSTREAM_CLUSTER", configName((stream) => stream.clusterName)],
  ["UPSTREAM_CLUSTER_RAW", configName((stream) => stream.clusterName)],
  ["UPSTREAM_HOST", address((stream) => stream.upstreamHost, formatAddress)],
  ["UPSTREAM_REQUEST_ATTEMPT_COUNT", count(({ stream }) => stream.attemptCount)],
  ...addressOperators("UPSTREAM_REMOTE", (stream) => stream.upstreamHost),
  ...addressOperators("DOWNSTREAM_REMOTE", (stream) => stream.client),
  ...addressOperators("DOWNSTREAM_DIRECT_REMOTE", ({ connection }) => connection.directRemote ?? connection.remote),
  ...addressOperators("DOWNSTREAM_LOCAL", (stream) => stream.connection.local),
  ...addressOperators("DOWNSTREAM_DIRECT_LOCAL", ({ connection }) => connection.directLocal ?? connection.local),
]);
