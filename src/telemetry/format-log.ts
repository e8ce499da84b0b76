import { type Address, formatAddress } from "../http/address.ts";
import { grpcStatusOf, isGrpcRequest } from "../http/grpc.ts";
import { withoutQuery } from "../http/head.ts";
import type { AttemptRecord } from "../http/stream-record.ts";
import { toWireText } from "../match/wire-text.ts";
import {
  addressOperators,
  dynamicMetadata,
  type FormatScope,
  type Operator,
  plain,
  requestHeader,
} from "./format-operators.ts";
import { GRPC_STATUSES } from "./log-filter.ts";

/** The attempt that a line is about: the one whose response was used, or else the last. */
function attemptOf({ attempt, stream }: FormatScope): AttemptRecord | undefined {
  const attempts = stream.record?.attempts;
  return attempt ?? attempts?.find(({ response }) => response && response === stream.response) ?? attempts?.at(-1);
}

function number(read: (scope: FormatScope) => number | undefined): Operator {
  const whole = (value: number | undefined): string | undefined =>
    value === undefined ? undefined : String(Math.floor(value));
  return { ...plain((scope) => whole(read(scope))), numeric: true };
}

function between(from: number | undefined, to: number | undefined): number | undefined {
  return from === undefined || to === undefined ? undefined : Math.max(0, to - from);
}

/** A line about one attempt counts from that attempt's start. */
function sinceStart(read: (scope: FormatScope) => number | undefined): Operator {
  return number((scope) => between(scope.attempt?.startMs ?? 0, read(scope)));
}

function requestSentMs(scope: FormatScope): number | undefined {
  const connectedMs = attemptOf(scope)?.connectedMs;
  const endMs = scope.stream.record?.requestEndMs;
  return connectedMs === undefined || endMs === undefined ? undefined : Math.max(connectedMs, endMs);
}

function hostName(print: (host: Address) => string): Operator {
  return plain((scope) => {
    const target = attemptOf(scope)?.target;
    return target && toWireText(target.hostname || print(target.host));
  });
}

function grpcStatus({ request, response, responseTrailers }: FormatScope): number | undefined {
  if (response === undefined || !isGrpcRequest(request)) return undefined;
  const sent = responseTrailers?.first("grpc-status") ?? response.headers.first("grpc-status");
  if (sent === undefined) return grpcStatusOf(response.status);
  return /^\d{1,9}$/.test(sent) ? Number(sent) : undefined;
}

const camelCase = (name: string): string =>
  name === "OK" ? name : name.toLowerCase().replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());

const grpcStatusName: Operator = {
  argument: "optional",
  truncates: false,
  compile(form, at) {
    if (!["", "CAMEL_STRING", "SNAKE_STRING", "NUMBER"].includes(form)) {
      throw at.error("%GRPC_STATUS% takes CAMEL_STRING, SNAKE_STRING or NUMBER");
    }
    const names = form === "NUMBER" ? [] : form === "SNAKE_STRING" ? GRPC_STATUSES : GRPC_STATUSES.map(camelCase);
    return (scope) => {
      const status = grpcStatus(scope);
      return status === undefined ? undefined : (names[status] ?? String(status));
    };
  },
};

function listAttempts(print: (attempt: AttemptRecord) => string): (scope: FormatScope) => string | undefined {
  return ({ stream }) => toWireText(stream.record?.attempts.map(print).join(",") ?? "") || undefined;
}

function attemptAsText({ target, status, failure, durationMs }: AttemptRecord): string {
  const outcome = [status, failure?.replaceAll(" ", "_")].filter((part) => part !== undefined).join("+");
  return `${target.cluster}/${formatAddress(target.host)}/${outcome || "connected"}/${Math.floor(durationMs)}ms`;
}

function attemptAsJson({ target, status, failure, startMs, durationMs }: AttemptRecord): string {
  return JSON.stringify({
    cluster: target.cluster,
    host: formatAddress(target.host),
    start_ms: Math.floor(startMs),
    duration_ms: Math.floor(durationMs),
    status,
    failure,
  });
}

const attemptsAsJson = listAttempts(attemptAsJson);

const headerWithoutQuery: Operator = {
  ...requestHeader,
  compile(argument, at) {
    const read = requestHeader.compile(argument, at);
    return (scope) => {
      const value = read(scope);
      return value && withoutQuery(value);
    };
  },
};

const anyMetadata: Operator = {
  argument: "required",
  truncates: true,
  compile(argument, at) {
    if (!argument.startsWith("DYNAMIC:")) throw at.unsupported("a source other than DYNAMIC in %METADATA%");
    return dynamicMetadata.compile(argument.slice("DYNAMIC:".length), at);
  },
};

/** The operators of access logs alone. Most read what is recorded only for a request that is logged. */
export const LOG_OPERATORS: ReadonlyMap<string, Operator> = new Map<string, Operator>([
  ["ACCESS_LOG_TYPE", plain(({ logType }) => logType)],
  ["REQ_WITHOUT_QUERY", headerWithoutQuery],
  ["METADATA", anyMetadata],
  ["GRPC_STATUS", grpcStatusName],
  ["GRPC_STATUS_NUMBER", number(grpcStatus)],
  ["REQUEST_DURATION", number(({ stream, attempt }) => (attempt ? undefined : stream.record?.requestEndMs))],
  ["REQUEST_TX_DURATION", sinceStart(requestSentMs)],
  ["RESPONSE_DURATION", sinceStart((scope) => attemptOf(scope)?.responseMs)],
  [
    "RESPONSE_TX_DURATION",
    number((scope) => between(attemptOf(scope)?.responseMs, scope.stream.record?.responseEndMs)),
  ],
  ["CONNECTION_TERMINATION_DETAILS", plain(({ terminationDetails }) => terminationDetails)],
  [
    "UPSTREAM_TRANSPORT_FAILURE_REASON",
    plain((scope) => toWireText(attemptOf(scope)?.failureDetail ?? "").replaceAll(" ", "_") || undefined),
  ],
  ["UPSTREAM_HOST_NAME", hostName(formatAddress)],
  ["UPSTREAM_HOST_NAME_WITHOUT_PORT", hostName((host) => (host.kind === "ip" ? host.host : host.path))],
  ["UPSTREAM_HOSTS_ATTEMPTED", plain(listAttempts(({ target }) => formatAddress(target.host)))],
  [
    "UPSTREAM_ATTEMPTS",
    { ...plain(listAttempts(attemptAsText)), compileJson: () => (scope) => `[${attemptsAsJson(scope) ?? ""}]` },
  ],
  ...addressOperators("UPSTREAM_LOCAL", (_stream, scope) => attemptOf(scope)?.localAddress),
]);
