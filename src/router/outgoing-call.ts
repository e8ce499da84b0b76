import { inAnyCase } from "../http/any-case-headers.ts";
import type { Clock, Timer } from "../http/clock.ts";
import { LOCAL_RESET, type Reset, type Responder } from "../http/exchange.ts";
import { isGrpcRequest } from "../http/grpc.ts";
import { RequestHead, type ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { TOKEN } from "../http1/syntax.ts";
import {
  type CallFailure,
  ClusterCallError,
  type ClusterRequest,
  type ClusterResponse,
  type PendingCall,
} from "../registry/cluster-call.ts";
import type { ClusterStats } from "../telemetry/stats/cluster-stats.ts";
import type { Host, PendingConnection, UpstreamRequester } from "../upstream/host.ts";
import type { ClusterLookup } from "./router-host.ts";

const DEFAULT_MAX_RESPONSE_BYTES = 4 * 1024 * 1024;
const FIELD_VALUE = /^[\t -~\x80-\xff]*$/;
const VISIBLE = /^[!-~\x80-\xff]+$/;
/** The call frames its own message. */
const FRAMING: ReadonlySet<string> = new Set(["content-length", "transfer-encoding", "connection", "upgrade"]);

/** Throws if the request could not be written as it is. Values stay out of the error, since they may be secret. */
function headOf(request: ClusterRequest, body: Buffer | undefined): RequestHead {
  const { cluster, path, method = body === undefined ? "GET" : "POST" } = request;
  const invalid = (what: string): TypeError => new TypeError(`a call to cluster "${cluster}" has an invalid ${what}`);
  const head = new RequestHead(method, "http", request.authority ?? cluster, path);
  for (const [spelled, value] of request.headers ?? []) {
    const name = spelled.toLowerCase();
    if (!TOKEN.test(name)) throw invalid("header name");
    if (typeof value !== "string" || !FIELD_VALUE.test(value)) throw invalid(`value for header "${name}"`);
    if (name === "host") head.authority = request.authority ?? value;
    else if (!FRAMING.has(name)) head.headers.append(name, value);
  }
  if (!TOKEN.test(method) || method === "CONNECT") throw invalid("method");
  if (!VISIBLE.test(path) || !path.startsWith("/")) throw invalid("path");
  if (!VISIBLE.test(head.authority)) throw invalid("authority");
  if (!(request.timeoutMs >= 0)) throw invalid("timeoutMs");
  if (body !== undefined && !isGrpcRequest(head)) head.headers.set("content-length", String(body.length));
  return head;
}

/** A filter's request to a cluster. Its timeout runs from construction, and `send` may come later. */
export class OutgoingCall implements PendingCall, UpstreamRequester {
  readonly response: Promise<ClusterResponse>;
  private resolve: (response: ClusterResponse) => void = () => {};
  private reject: (error: Error) => void = () => {};
  private readonly head: RequestHead;
  private readonly body: Buffer | undefined;
  private readonly timeout: Timer | undefined;
  private summons: Timer | undefined = undefined;
  private host: Host | undefined = undefined;
  private stats: ClusterStats | undefined = undefined;
  private sentAt = 0;
  private connecting: PendingConnection | undefined = undefined;
  private responder: Responder | undefined = undefined;
  private answer: ResponseHead | undefined = undefined;
  private readonly chunks: Buffer[] = [];
  private size = 0;
  private over = false;

  constructor(
    private readonly request: ClusterRequest,
    private readonly clock: Clock,
  ) {
    this.body = request.body === undefined ? undefined : Buffer.from(request.body);
    this.head = headOf(request, this.body);
    this.response = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.timeout = request.timeoutMs > 0 ? clock.after(request.timeoutMs, () => this.onTimeout()) : undefined;
  }

  send(clusters: ClusterLookup): this {
    if (this.over) return this;
    this.summons = clusters.summon?.(this.request.cluster, () => this.connect(clusters));
    if (this.summons === undefined) this.connect(clusters);
    return this;
  }

  private connect(clusters: ClusterLookup): void {
    const cluster = clusters.get(this.request.cluster);
    this.host = cluster?.upstream?.pickHost(undefined);
    this.stats = cluster?.upstream?.stats;
    this.sentAt = this.clock.monotonic();
    if (cluster === undefined) this.fail("no-cluster", "there is no such cluster");
    else if (cluster.upstream === undefined) this.fail("warming", "the cluster is still warming");
    else if (this.host === undefined) this.fail("no-host", "no healthy upstream");
    else {
      if (cluster.upstream.config.tls?.contexts.length) this.head.scheme = "https";
      this.connecting = this.host.open(this.head, isGrpcRequest(this.head) ? "HTTP/2" : "HTTP/1.1", this);
    }
  }

  cancel(): void {
    this.abandon("cancelled", "its caller has ended");
  }

  onConnected(responder: Responder): void {
    const { body } = this;
    this.responder = responder;
    this.connecting = undefined;
    this.host?.monitor?.onConnected(false);
    responder.onHead(this.head, !body?.length);
    if (body?.length) responder.onData(body, true);
  }

  onHead(head: ResponseHead, end: boolean): void {
    if (this.over) return;
    this.answer = head;
    this.stats?.internal.count(head.status);
    this.host?.monitor?.onResponse(head, isGrpcRequest(this.head));
    if (end) this.complete(undefined);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.over) return;
    const limit = this.request.maxResponseBytes ?? DEFAULT_MAX_RESPONSE_BYTES;
    this.chunks.push(chunk);
    this.size += chunk.length;
    if (this.size > limit) this.abandon("too-large", `the response's body is over ${limit} bytes`);
    else if (end) this.complete(undefined);
  }

  onTrailers(trailers: HeaderMap): void {
    this.complete(trailers);
  }

  reset({ cause }: Reset): void {
    if (this.over) return;
    if (cause !== "overflow") this.host?.monitor?.onLocalFailure();
    this.fail("reset", cause);
  }

  onInformational(): void {}

  // The whole request is written at once, so there is nothing to slow down.
  pause(): void {}

  resume(): void {}

  private onTimeout(): void {
    const { timeoutMs } = this.request;
    if (this.answer === undefined) this.host?.monitor?.onLocalFailure();
    if (this.host === undefined) this.fail("warming", `the cluster is still warming after ${timeoutMs} ms`);
    else this.abandon("timeout", `there is no whole response after ${timeoutMs} ms`);
  }

  private complete(trailers: HeaderMap | undefined): void {
    if (this.over || this.answer === undefined) return;
    this.end();
    this.stats?.requestTime.record(Math.floor(this.clock.monotonic() - this.sentAt));
    const { status, headers } = this.answer;
    const body = Buffer.concat(this.chunks, this.size);
    this.resolve({ status, headers: inAnyCase(headers), body, trailers: trailers && inAnyCase(trailers) });
  }

  private abandon(reason: CallFailure, problem: string): void {
    if (this.over) return;
    this.fail(reason, problem);
    if (this.responder === undefined) this.connecting?.cancel();
    else this.responder.reset(LOCAL_RESET);
  }

  private fail(reason: CallFailure, problem: string): void {
    this.end();
    if (this.stats !== undefined && reason === "timeout") this.stats.counts.upstream_rq_timeout++;
    if (this.answer === undefined && reason !== "cancelled")
      this.stats?.internal.count(reason === "timeout" ? 504 : 503);
    this.reject(new ClusterCallError(this.request.cluster, reason, problem));
  }

  private end(): void {
    this.over = true;
    this.timeout?.cancel();
    this.summons?.cancel();
  }
}
