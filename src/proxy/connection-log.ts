import type { Socket } from "node:net";
import { RequestHead } from "../http/head.ts";
import { type ConnectionInfo, type ResponseFlag, StreamInfo } from "../http/stream-info.ts";
import { type AttemptRecord, StreamRecord } from "../http/stream-record.ts";
import { currentSocket } from "../http1/socket-reader.ts";
import { type AccessLog, writeAccessLogs } from "../telemetry/access-log/access-log.ts";
import type { Services } from "../telemetry/services.ts";
import type { Host } from "../upstream/host.ts";

class NoRequest extends RequestHead {
  override get(): undefined {
    return undefined;
  }
}

/** What the access logs of a listener and of a TCP proxy say about one connection. */
export class ConnectionLog {
  tcpLogs: readonly AccessLog[] = [];
  cluster: string | undefined = undefined;
  terminationDetails: string | undefined = undefined;
  readonly flags: ResponseFlag[] = [];
  private details: string | undefined = undefined;
  private readonly record: StreamRecord;
  private readonly startTime: number;

  /** The socket and the facts are replaced as listener filters and TLS reveal more. */
  constructor(
    private socket: Socket,
    public info: ConnectionInfo,
    private readonly listenerLogs: readonly AccessLog[],
    private readonly services: Services,
  ) {
    this.record = new StreamRecord(services.clock);
    this.startTime = services.clock.now();
  }

  noteNoChain(): void {
    this.flags.push("NR");
    this.details = "filter_chain_not_found";
  }

  noteSecured(socket: Socket, info: ConnectionInfo): void {
    this.socket = socket;
    this.info = info;
  }

  startAttempt(cluster: string, { address, endpoint }: Host): AttemptRecord {
    const number = this.record.attempts.length + 1;
    return this.record.startAttempt({ number, cluster, host: address, hostname: endpoint.hostname });
  }

  write(): void {
    const { record, terminationDetails, services } = this;
    record.end();
    const request = new NoRequest("", "", "", "");
    const stream = new StreamInfo(request, "HTTP/1.1", this.info, this.startTime);
    const { bytesRead, bytesWritten } = currentSocket(this.socket);
    stream.record = record;
    stream.bytesReceived = bytesRead ?? 0;
    stream.bytesSent = bytesWritten ?? 0;
    stream.details = this.details;
    stream.clusterName = this.cluster;
    stream.upstreamHost = record.attempts.at(-1)?.target.host;
    stream.attemptCount = record.attempts.length;
    for (const flag of this.flags) stream.flags.add(flag);
    writeAccessLogs(this.listenerLogs, { stream, request, terminationDetails, logType: "NotSet" }, services);
    writeAccessLogs(this.tcpLogs, { stream, request, terminationDetails, logType: "TcpConnectionEnd" }, services);
  }
}
