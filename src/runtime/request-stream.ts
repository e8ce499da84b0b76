import { LOCAL_RESET, type MessageSink, type Requester, type Responder } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import type { LocalReply } from "../http/local-reply.ts";
import { type ConnectionInfo, type Protocol, StreamInfo } from "../http/stream-info.ts";
import { Valve } from "../http/valve.ts";
import { type ChainHost, FilterChain, type FilterPlan } from "../registry/filter-chain.ts";
import type { Snapshot } from "../resolver/listener-resolver.ts";
import { type RouteSelection, selectRoute } from "../resolver/select-route.ts";
import type { HttpSettings } from "../resources/http-settings.ts";
import { NO_OVERRIDES } from "../resources/overrides.ts";
import type { RouterConfig } from "../resources/router-config.ts";
import { Router } from "../router/router.ts";
import type { AttemptChain, ClusterLookup, RouterHost } from "../router/router-host.ts";
import type { Services } from "../telemetry/services.ts";
import { renderReply } from "./render-reply.ts";
import { ResponseWriter } from "./response-writer.ts";

/** One request, from the front door through the request filters to the router, and its response on the way back. */
export class RequestStream implements Responder, ChainHost, RouterHost {
  // Set by `onHead`, which a front door calls before anything else.
  stream!: StreamInfo;
  selection: RouteSelection | undefined = undefined;
  readonly attempt: undefined = undefined;
  readonly requestValve: Valve;
  readonly responseValve = new Valve();
  private readonly router = new Router(this);
  private readonly writer: ResponseWriter;
  private chain: FilterChain | undefined = undefined;
  private responseBegun = false;
  private leased = true;
  private finished = false;

  constructor(
    private readonly requester: Requester,
    private readonly protocol: Protocol,
    private readonly connection: ConnectionInfo,
    private readonly snapshot: Snapshot,
    readonly clusters: ClusterLookup,
    readonly services: Services,
  ) {
    this.requestValve = new Valve(requester);
    this.writer = new ResponseWriter(requester, this);
    snapshot.lease.share();
  }

  get settings(): HttpSettings {
    return this.snapshot.listener.http.settings;
  }

  get bufferLimit(): number {
    return this.snapshot.listener.bufferLimit;
  }

  get routerConfig(): RouterConfig | undefined {
    return this.snapshot.router;
  }

  get attemptChain(): AttemptChain | undefined {
    return this.snapshot.attemptChain;
  }

  onHead(head: RequestHead, end: boolean): void {
    this.stream = new StreamInfo(head, this.protocol, this.connection, this.services.clock.now());
    const plan = this.rematch();
    if (!plan.empty) this.chain = new FilterChain(plan, this, this.router, this.writer);
    this.requestSink.onHead(head, end);
  }

  onData(chunk: Buffer, end: boolean): void {
    this.stream.bytesReceived += chunk.length;
    this.requestSink.onData(chunk, end);
  }

  onTrailers(trailers: HeaderMap): void {
    this.stream.requestTrailers = trailers;
    this.requestSink.onTrailers(trailers);
  }

  pause(): void {
    this.responseValve.pause();
  }

  resume(): void {
    this.responseValve.resume();
  }

  reset(): void {
    if (!this.finished) this.stream?.flags.add("DC");
    this.finish();
  }

  rematch(): FilterPlan {
    const { stream, snapshot } = this;
    const selection = snapshot.routes && selectRoute(snapshot.routes, stream.request, this.services.random);
    this.selection = selection;
    stream.virtualHostName = selection?.virtualHost.name;
    stream.routeName = selection?.route.name;
    stream.clusterName = selection?.destination?.cluster;
    return snapshot.requestChain.planFor(selection?.overrides ?? NO_OVERRIDES);
  }

  inform(head: ResponseHead): void {
    this.requester.onInformational(head);
  }

  beginResponse(head: ResponseHead): MessageSink<ResponseHead> {
    this.responseBegun = true;
    this.stream.response = head;
    this.endLease();
    return this.chain?.response ?? this.writer;
  }

  reply(reply: LocalReply): void {
    if (this.finished) return;
    const { details, flag } = reply.options;
    this.stream.details = details;
    if (flag !== undefined) this.stream.flags.add(flag);
    if (this.writer.headSent) {
      this.abort();
      return;
    }
    this.router.cancel();
    this.chain?.stopRequest();
    // Filters that have begun on one response cannot be shown another.
    const direct = this.responseBegun;
    if (direct) this.chain?.stopResponse();
    const { head, body } = renderReply(reply, this.stream.request);
    const filtered = this.beginResponse(head);
    const sink = direct ? this.writer : filtered;
    sink.onHead(head, body === undefined);
    if (body !== undefined) sink.onData(body, true);
  }

  abort(): void {
    if (this.finished) return;
    this.finish();
    this.requester.reset(LOCAL_RESET);
  }

  finish(): void {
    if (this.finished) return;
    this.finished = true;
    this.writer.close();
    this.router.cancel();
    this.chain?.finish();
    this.endLease();
  }

  private get requestSink(): MessageSink<RequestHead> {
    return this.chain?.request ?? this.router;
  }

  /** Once the response has begun there is no further attempt, so removed clusters may go. */
  private endLease(): void {
    if (this.leased) this.snapshot.lease.release();
    this.leased = false;
  }
}
