import { LOCAL_RESET, type MessageSink, type Requester, type Responder } from "../http/exchange.ts";
import { type RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { LocalReply } from "../http/local-reply.ts";
import { type ConnectionInfo, type Protocol, StreamInfo } from "../http/stream-info.ts";
import { Valve } from "../http/valve.ts";
import type { ClusterRequest, PendingCall } from "../registry/cluster-call.ts";
import { type ChainHost, FilterChain, type FilterPlan } from "../registry/filter-chain.ts";
import type { Pipeline } from "../resolver/live-pipeline.ts";
import type { Snapshot } from "../resolver/manager-resolver.ts";
import { type RouteSelection, selectRoute } from "../resolver/select-route.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import { NO_OVERRIDES } from "../resources/overrides.ts";
import type { RouterConfig } from "../resources/router-config.ts";
import { OutgoingCall } from "../router/outgoing-call.ts";
import { editResponse } from "../router/route-edits.ts";
import { Router } from "../router/router.ts";
import type { AttemptChain, ClusterLookup, RouterHost } from "../router/router-host.ts";
import { messageOf } from "../telemetry/logger.ts";
import { OVERLOADED } from "../telemetry/overload-state.ts";
import type { Services } from "../telemetry/services.ts";
import type { HttpStats } from "../telemetry/stats/downstream-stats.ts";
import type { RequestTrace } from "../telemetry/tracing/request-trace.ts";
import { ReplyDraft } from "./reply-draft.ts";
import { prepareRequestHeaders } from "./request-headers.ts";
import { logAttempts, logRequest } from "./request-logs.ts";
import { cleanHost, cleanPath } from "./request-target.ts";
import { ResponseWriter } from "./response-writer.ts";
import type { StreamContext } from "./stream-context.ts";
import { StreamTimers } from "./stream-timers.ts";
import { allowsUpgrade, upgradeRefusal, upgradeTypeOf } from "./upgrades.ts";

const LARGE_BODY_BYTES = 256 * 1024;

/** One request, from the front door through the request filters to the router, and its response on the way back. */
export class RequestStream implements Responder, ChainHost, RouterHost {
  // Set by `onHead`, which a front door calls before anything else.
  stream!: StreamInfo;
  selection: RouteSelection | undefined = undefined;
  readonly attempt: undefined = undefined;
  readonly settings: HttpSettings;
  readonly timers: StreamTimers;
  readonly requestValve: Valve;
  readonly responseValve = new Valve();
  private readonly router = new Router(this);
  private readonly writer: ResponseWriter;
  private pipeline: Pipeline;
  private chain: FilterChain | undefined = undefined;
  private trace: RequestTrace | undefined = undefined;
  private responseBegun = false;
  private bodyBytes = 0;
  private leased = true;
  private finished = false;

  constructor(
    private readonly requester: Requester,
    private readonly protocol: Protocol,
    private readonly connection: ConnectionInfo,
    private readonly snapshot: Snapshot,
    readonly context: StreamContext,
  ) {
    this.settings = snapshot.http.settings;
    this.pipeline = snapshot.pipeline;
    const idleMs = connection.grpcCaller && this.settings.statedStreamIdleTimeoutMs;
    this.timers = new StreamTimers(this.settings, context.services.clock, this, idleMs);
    this.requestValve = new Valve(requester);
    this.writer = new ResponseWriter(requester, this);
    snapshot.lease.share();
    snapshot.lifetime.share();
    context.services.keepAlive?.hold();
  }

  get services(): Services {
    return this.context.services;
  }

  get stats(): HttpStats {
    return this.snapshot.stats.http;
  }

  get proxy(): StreamContext {
    return this.context;
  }

  get clusters(): ClusterLookup {
    return this.context.clusters;
  }

  get bufferLimit(): number {
    return this.snapshot.listener.bufferLimit;
  }

  get hookTimeoutMs(): number {
    const action = this.selection?.route.action;
    return action?.kind === "forward" ? action.policy.timeoutMs : 0;
  }

  get routerConfig(): RouterConfig | undefined {
    return this.pipeline.router;
  }

  get attemptChain(): AttemptChain | undefined {
    return this.pipeline.attemptChain;
  }

  onHead(head: RequestHead, end: boolean): void {
    this.begin(head);
    if (end) this.noteRequestEnd();
    try {
      const refusal = this.admit(head);
      if (refusal === undefined) this.requestSink.onHead(head, end);
      else this.turnAway(refusal);
    } catch (error) {
      this.fail(error);
    }
  }

  /** In place of `onHead`, for a request that its codec has refused. */
  refuse(head: RequestHead, reply: LocalReply): void {
    this.begin(head);
    this.turnAway(reply);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.finished) return;
    this.stream.bytesReceived += chunk.length;
    this.timers.noteActivity();
    if (end) this.noteRequestEnd();
    try {
      if (!this.hasRoomFor(chunk, end)) this.reply(OVERLOADED);
      else this.requestSink.onData(chunk, end);
    } catch (error) {
      this.fail(error);
    }
  }

  onTrailers(trailers: HeaderMap): void {
    if (this.finished) return;
    this.stream.requestTrailers = trailers;
    this.timers.noteActivity();
    this.noteRequestEnd();
    try {
      this.requestSink.onTrailers(trailers);
    } catch (error) {
      this.fail(error);
    }
  }

  pause(): void {
    this.responseValve.pause();
  }

  resume(): void {
    this.responseValve.resume();
  }

  reset(): void {
    if (!this.finished) this.stats.counts.downstream_rq_rx_reset++;
    if (!this.finished) this.stream?.flags.add("DC");
    if (!this.finished && this.stream?.record) this.stream.details = "downstream_remote_disconnect";
    this.finish();
  }

  hasRoomFor({ length }: Buffer, end: boolean): boolean {
    const { overload } = this.services;
    overload.noteBody(length);
    if (end || this.finished || this.snapshot.listener.bypassesOverloadManager) return true;
    if (this.bodyBytes <= LARGE_BODY_BYTES) {
      this.bodyBytes += length;
      if (this.bodyBytes > LARGE_BODY_BYTES) overload.largeRequests.add(this);
    }
    return !overload.cutsBodies;
  }

  rematch(): FilterPlan {
    this.route();
    return this.plan;
  }

  startCall(request: ClusterRequest): PendingCall {
    return new OutgoingCall(request, this.services.clock).send(this.clusters);
  }

  inform(head: ResponseHead): void {
    this.writer.onInformational(head);
  }

  beginResponse(head: ResponseHead): MessageSink<ResponseHead> {
    try {
      this.commitTo(head);
    } catch (error) {
      this.fail(error);
    }
    return this.chain?.response ?? this.writer;
  }

  countResponse(status: number): void {
    const { http, ofListener } = this.snapshot.stats;
    http.responses.count(status);
    ofListener?.count(status);
  }

  reply(reply: LocalReply): void {
    if (this.finished) return;
    const { details, flag } = reply.options;
    this.stream.details = details;
    this.stats.onLocalReply(details);
    if (flag !== undefined) this.stream.flags.add(flag);
    try {
      if (this.writer.headSent) this.abort();
      else this.send(reply);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends this request alone after a fault in the engine, by a way that depends on no config. */
  fail(error: unknown): void {
    this.services.log.error(`a request failed unexpectedly: ${messageOf(error)}`);
    const answerable = !this.finished && !this.writer.headSent;
    if (answerable && this.stream?.record) this.stream.response = new ResponseHead(500);
    this.finish();
    if (answerable) this.countResponse(500);
    if (answerable) this.requester.onHead(new ResponseHead(500), true);
    else this.requester.reset(LOCAL_RESET);
  }

  finish(): void {
    if (this.finished) return;
    this.finished = true;
    if (this.stream !== undefined) this.stats.onRequestOver(this.stream);
    if (this.bodyBytes > LARGE_BODY_BYTES) this.services.overload.largeRequests.delete(this);
    this.timers.cancel();
    this.writer.close();
    this.router.cancel();
    this.chain?.finish();
    this.stream?.record?.end();
    this.endLease();
    this.snapshot.lifetime.release();
    this.services.keepAlive?.release();
  }

  private get requestSink(): MessageSink<RequestHead> {
    return this.chain?.request ?? this.router;
  }

  private get plan(): FilterPlan {
    return this.pipeline.requestChain.planFor(this.selection?.overrides ?? NO_OVERRIDES);
  }

  private begin(head: RequestHead): void {
    const { clock } = this.services;
    this.stream = new StreamInfo(head, this.protocol, this.connection, clock.now(), clock);
    this.stats.onRequest(this.stream);
    const { accessLogs } = this.settings;
    if (accessLogs.length > 0) logRequest(this.stream, accessLogs, this.services);
  }

  private noteRequestEnd(): void {
    this.timers.noteRequestEnd();
    const { record } = this.stream;
    if (record !== undefined) record.requestEndMs = record.elapsedMs();
  }

  /** Makes the request ready for its filters, or gives the reply that it gets instead. */
  private admit(head: RequestHead): LocalReply | undefined {
    const { settings, snapshot } = this;
    if (this.services.overload.refusesRequests && !snapshot.listener.bypassesOverloadManager) return OVERLOADED;
    const badPath = cleanPath(head, settings.target);
    if (badPath !== undefined) return badPath;
    const port = cleanHost(head, settings.target, this.connection.local);
    const rejection = prepareRequestHeaders(this.stream, settings, snapshot.routes?.internalOnlyHeaders, this.context);
    if (rejection !== undefined) return rejection;
    this.route();
    // The port is part of where a tunnel leads, so only route matching goes without it.
    if (port !== undefined && head.method === "CONNECT") head.authority += port;
    if (settings.schemeMatchesUpstream && this.stream.clusterName !== undefined) {
      head.scheme = this.clusters.get(this.stream.clusterName)?.upstream?.config.tls?.contexts.length
        ? "https"
        : "http";
    }
    if (settings.tracing !== undefined) {
      const tracer = this.context.tracers.of(settings.tracing);
      this.trace = tracer?.start(this.stream, this.selection?.route.tracing, snapshot.listener.outbound);
    }
    const upgrade = upgradeTypeOf(head);
    if (upgrade !== undefined) {
      if (allowsUpgrade(upgrade, snapshot, this.selection?.route.limits)) {
        this.pipeline = snapshot.upgradePipelines.get(upgrade) ?? snapshot.pipeline;
      } else if (this.selection !== undefined) return upgradeRefusal(this.protocol);
    }
    this.startFilters();
    return undefined;
  }

  private route(): void {
    const { stream, snapshot } = this;
    const selection = snapshot.routes && selectRoute(snapshot.routes, stream, this.services);
    this.selection = selection;
    stream.route = selection?.route;
    stream.virtualHostName = selection?.virtualHost.name;
    stream.routeName = selection?.route.name;
    stream.clusterName = selection?.destination?.cluster;
    this.timers.follow(selection?.route.limits, stream.request);
  }

  private startFilters(): void {
    const { plan } = this;
    const upstreamLogs = this.routerConfig?.upstreamLogs;
    if (upstreamLogs?.length) logAttempts(this.stream, upstreamLogs, this.services);
    if (!plan.empty) this.chain = new FilterChain(plan, this, this.router, this.writer);
  }

  /** The filters see nothing of the request, but they do see the reply. */
  private turnAway(reply: LocalReply): void {
    this.timers.follow(this.selection?.route.limits, this.stream.request);
    this.startFilters();
    this.reply(reply);
  }

  private send(reply: LocalReply): void {
    this.router.cancel();
    this.chain?.stopRequest();
    // Filters that have begun on one response cannot be shown another.
    const direct = this.responseBegun;
    if (direct) this.chain?.stopResponse();
    const draft = new ReplyDraft(reply, this.stream, this.settings.protocol);
    const { verbatim } = reply.options;
    this.commitTo(draft.head, verbatim);
    if (this.settings.localReply !== undefined && !verbatim) draft.rewrite(this.settings.localReply, this.services);
    const body = draft.finish();
    const sink = direct ? this.writer : (this.chain?.response ?? this.writer);
    sink.onHead(draft.head, body === undefined);
    if (body !== undefined) sink.onData(body, true);
  }

  private commitTo(head: ResponseHead, verbatim = false): void {
    this.responseBegun = true;
    this.stream.response = head;
    this.trace?.onResponse(head);
    this.endLease();
    if (!verbatim) editResponse(this.selection, head, this.stream);
  }

  private abort(): void {
    this.stats.counts.downstream_rq_tx_reset++;
    this.finish();
    this.requester.reset(LOCAL_RESET);
  }

  /** Once the response has begun there is no further attempt, so removed clusters may go. */
  private endLease(): void {
    if (this.leased) this.snapshot.lease.release();
    this.leased = false;
  }
}
