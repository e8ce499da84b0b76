import type { Timer } from "../http/clock.ts";
import type { FlowControl } from "../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { StreamInfo } from "../http/stream-info.ts";
import { Valve } from "../http/valve.ts";
import type { ClusterRequest, PendingCall } from "../registry/cluster-call.ts";
import { BALANCER_METADATA, mergeMatch } from "../resources/metadata-match.ts";
import type { MirrorPolicy } from "../resources/mirror-policy.ts";
import { NO_OVERRIDES } from "../resources/overrides.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { OutgoingCall } from "./outgoing-call.ts";
import { RequestPick } from "./pick-context.ts";
import type { ClusterLookup, RouterHost } from "./router-host.ts";
import { type AttemptListener, type AttemptScope, UpstreamAttempt } from "./upstream-attempt.ts";

/** Starts a copy of the request for each policy that is drawn and has a host to go to. */
export function startMirrors(
  policies: readonly MirrorPolicy[],
  head: RequestHead,
  end: boolean,
  host: RouterHost,
  limits: MirrorLimits,
): Mirror[] {
  // One draw serves every policy, as in Envoy, so a smaller fraction's requests are among a larger one's.
  const draw = host.services.random();
  const mirrors: Mirror[] = [];
  for (const policy of policies) {
    const cluster = policy.clusterHeader === undefined ? policy.cluster : head.headers.first(policy.clusterHeader);
    const fraction = host.services.runtimeValues.chance(policy.fractionKey) ?? policy.fraction;
    if (draw >= fraction || !cluster) continue;
    const mirror = new Mirror(shadowOf(head, policy), cluster, host, limits);
    mirror.start(host, end);
    mirrors.push(mirror);
  }
  return mirrors;
}

type MirrorLimits = Readonly<{ timeoutMs: number; bufferLimit: number }>;

function shadowOf(head: RequestHead, { authority, addsShadowSuffix, ownIp }: MirrorPolicy): RequestHead {
  const copy = head.clone();
  if (authority !== undefined) copy.authority = authority;
  else if (addsShadowSuffix) copy.authority = withShadowSuffix(head.authority);
  copy.headers.set("x-envoy-internal", "true");
  const forwarded = head.headers.get("x-forwarded-for");
  copy.headers.set("x-forwarded-for", forwarded ? `${forwarded},${ownIp}` : ownIp);
  return copy;
}

function withShadowSuffix(authority: string): string {
  const colon = authority.lastIndexOf(":");
  const hasPort = colon > authority.lastIndexOf("]");
  return hasPort ? `${authority.slice(0, colon)}-shadow${authority.slice(colon)}` : `${authority}-shadow`;
}

/**
 * One attempt whose response is thrown away. It has valves of its own, so it never holds the client: when it falls
 * more than the buffer limit behind, it is dropped.
 */
export class Mirror implements AttemptScope, AttemptListener, FlowControl {
  readonly stream: StreamInfo;
  readonly services: Services;
  readonly bufferLimit: number;
  readonly requestValve = new Valve(this);
  readonly responseValve = new Valve();
  readonly timeoutMs: number;
  private readonly clusters: ClusterLookup;
  private attempt: UpstreamAttempt | undefined = undefined;
  private timeout: Timer | undefined = undefined;
  private requestComplete = false;
  /** Bytes sent since the upstream asked for a pause. Absent while it keeps up. */
  private backlog: number | undefined = undefined;

  constructor(
    head: RequestHead,
    readonly cluster: string,
    { stream, services, clusters }: RouterHost,
    { timeoutMs, bufferLimit }: MirrorLimits,
  ) {
    this.stream = new StreamInfo(head, stream.protocol, stream.connection, stream.startTime);
    this.stream.clusterName = cluster;
    this.services = services;
    this.clusters = clusters;
    this.bufferLimit = bufferLimit;
    this.timeoutMs = timeoutMs;
  }

  start({ attemptChain, selection, stream }: RouterHost, end: boolean): void {
    const cluster = this.clusters.get(this.cluster);
    // As in Envoy, a mirror takes the request's subset labels and not its route's hash policy.
    const labels = mergeMatch(selection?.destination?.metadataMatch, stream.metadata.get(BALANCER_METADATA));
    const target = cluster?.upstream?.pickHost(
      new RequestPick(this.stream.request, this.stream, cluster.upstream.config.hashPolicy, labels),
    );
    if (target === undefined || (stream.connection.requiresTls && !target.usesTls)) return;
    const plan = (cluster?.attemptChain ?? attemptChain)?.planFor(NO_OVERRIDES);
    this.stream.upstreamHost = target.address;
    this.attempt = new UpstreamAttempt(++this.stream.attemptCount, target, plan, false, this, this);
    if (end) this.onRequestComplete();
    this.attempt.onHead(this.stream.request, end);
  }

  sendData(chunk: Buffer, end: boolean): void {
    if (this.attempt === undefined) return;
    if (this.backlog !== undefined) {
      if (this.backlog > this.bufferLimit || !this.services.buffers.take(chunk.length)) {
        this.services.log.debug(`a mirror to cluster "${this.cluster}" is dropped: it is ${this.backlog} bytes behind`);
        this.stop();
        return;
      }
      this.backlog += chunk.length;
    }
    if (end) this.onRequestComplete();
    this.attempt.onData(chunk, end);
  }

  sendTrailers(trailers: HeaderMap): void {
    if (this.attempt === undefined) return;
    this.onRequestComplete();
    this.attempt.onTrailers(trailers);
  }

  /** The original is over. A mirror that has the whole request goes on without it. */
  detach(): void {
    if (!this.requestComplete) this.stop();
  }

  pause(): void {
    this.backlog ??= 0;
  }

  resume(): void {
    this.clearBacklog();
  }

  startCall(request: ClusterRequest): PendingCall {
    return new OutgoingCall(request, this.services.clock).send(this.clusters);
  }

  inform(): void {}

  fail(error: unknown): void {
    this.services.log.error(`a mirror to cluster "${this.cluster}" failed unexpectedly: ${messageOf(error)}`);
    this.stop();
  }

  reply(): void {
    this.stop();
  }

  onResponseHead(_attempt: UpstreamAttempt, _head: ResponseHead, end: boolean): void {
    if (end) this.stop();
  }

  onResponseData(_chunk: Buffer, end: boolean): void {
    if (end) this.stop();
  }

  onResponseTrailers(): void {
    this.stop();
  }

  onReset(): void {
    this.stop();
  }

  private onRequestComplete(): void {
    this.requestComplete = true;
    if (this.timeoutMs > 0) this.timeout = this.services.clock.after(this.timeoutMs, () => this.stop());
  }

  private clearBacklog(): void {
    this.services.buffers.giveBack(this.backlog ?? 0);
    this.backlog = undefined;
  }

  private stop(): void {
    const { attempt } = this;
    this.attempt = undefined;
    this.timeout?.cancel();
    this.clearBacklog();
    attempt?.cancel();
  }
}
