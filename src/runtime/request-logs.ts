import { type ResponseFlag, StreamInfo } from "../http/stream-info.ts";
import type { AttemptRecord } from "../http/stream-record.ts";
import { RESET_FLAGS } from "../router/failure-replies.ts";
import { type AccessLog, writeAccessLogs } from "../telemetry/access-log/access-log.ts";
import type { Services } from "../telemetry/services.ts";

/** Has a line written when the request is over. */
export function logRequest(stream: StreamInfo, logs: readonly AccessLog[], services: Services): void {
  const onEnd = (): void => {
    const { request, response, responseTrailers } = stream;
    writeAccessLogs(logs, { stream, request, response, responseTrailers, logType: "DownstreamEnd" }, services);
  };
  stream.observe({ onEnd }, services.clock);
}

/** Has a line written when each attempt is over. */
export function logAttempts(stream: StreamInfo, logs: readonly AccessLog[], services: Services): void {
  const onAttemptEnd = (attempt: AttemptRecord): void => {
    const { request = stream.request, response, responseTrailers } = attempt;
    const view = new AttemptView(stream, attempt);
    const scope = { stream: view, request, response, responseTrailers, attempt, logType: "UpstreamEnd" } as const;
    writeAccessLogs(logs, scope, services);
  };
  stream.observe({ onAttemptEnd }, services.clock);
}

/** The request as one attempt saw it. As in Envoy, "sent" and "received" are reckoned towards the upstream. */
class AttemptView extends StreamInfo {
  constructor(
    private readonly whole: StreamInfo,
    private readonly attempt: AttemptRecord,
  ) {
    super(whole.request, whole.protocol, whole.connection, whole.startTime + Math.floor(attempt.startMs));
    this.client = whole.client;
    this.record = whole.record;
    this.healthCheck = whole.healthCheck;
    this.routeName = whole.routeName;
    this.clusterName = attempt.target.cluster;
    this.upstreamHost = attempt.target.host;
    this.attemptCount = attempt.target.number;
    this.bytesSent = attempt.requestBytes;
    this.bytesReceived = attempt.responseBytes;
    const flags: Readonly<Record<string, ResponseFlag>> = { ...RESET_FLAGS, timeout: "UT" };
    const flag = attempt.failure === undefined ? undefined : flags[attempt.failure];
    if (flag !== undefined) this.flags.add(flag);
  }

  override elapsedMs(): number {
    return Math.floor(this.attempt.durationMs);
  }

  override get metadata(): StreamInfo["metadata"] {
    return this.whole.metadata;
  }

  override get filterState(): StreamInfo["filterState"] {
    return this.whole.filterState;
  }
}
