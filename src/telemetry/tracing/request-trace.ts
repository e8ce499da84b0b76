import type { RequestHead, ResponseHead } from "../../http/head.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import type { AttemptRecord, StreamObserver } from "../../http/stream-record.ts";
import { toWireText } from "../../match/wire-text.ts";
import type { FormatScope } from "../format-operators.ts";
import { type Attributes, addResponseAttributes, attemptAttributes, requestAttributes } from "./attributes.ts";
import { sample } from "./sampling.ts";
import type { RouteTracing } from "./settings.ts";
import { childContext, readContext, rootContext, type TraceContext, writeContext } from "./trace-context.ts";
import type { Tracer } from "./tracer.ts";

const OPERATION = "x-envoy-decorator-operation";

/** The span of one request, and one beneath it for each attempt. */
export class RequestTrace implements StreamObserver {
  /** Absent when the caller's `traceparent` is malformed. As in Envoy, it then passes on as it came. */
  private readonly context: TraceContext | undefined;
  private readonly parentId: string | undefined;
  private readonly attributes: Attributes | undefined;
  private readonly attempts = new Map<AttemptRecord, TraceContext>();
  private readonly defaultName: string;
  /** The name that the service on the other side has given the request. */
  private peerName: string | undefined = undefined;

  constructor(
    private readonly tracer: Tracer,
    private readonly stream: StreamInfo,
    private readonly route: RouteTracing | undefined,
    private readonly outbound: boolean,
  ) {
    const { settings, services } = tracer;
    const { headers, authority } = stream.request;
    const sampled = sample(headers, (route?.spans ?? settings).sampling, settings, services);
    const parent = readContext(headers);
    this.parentId = parent?.spanId;
    if (parent !== undefined) this.context = childContext(parent, services.random);
    else if (!headers.has("traceparent")) this.context = rootContext(sampled, services.random);
    this.defaultName = route?.decorator?.operation || (outbound ? `egress ${authority}` : "ingress");
    if (!outbound) this.takePeerName(stream.request);
    else this.announceName(stream.request);
    if (this.context !== undefined && settings.propagates) writeContext(headers, this.context);
    if (!this.context?.sampled) return;
    this.attributes = requestAttributes(stream, settings.maxPathLength);
    stream.observe(this, services.clock);
  }

  onResponse(head: ResponseHead): void {
    if (this.outbound) this.takePeerName(head);
    else if (this.peerName === undefined) this.announceName(head);
  }

  onAttemptStart(attempt: AttemptRecord): void {
    const { settings, services } = this.tracer;
    if (this.context === undefined || !settings.spansAttempts) return;
    const context = childContext(this.context, services.random);
    this.attempts.set(attempt, context);
    if (settings.propagates && attempt.request !== undefined) writeContext(attempt.request.headers, context);
  }

  onAttemptEnd(attempt: AttemptRecord): void {
    const { stream, tracer } = this;
    const context = this.attempts.get(attempt);
    if (context === undefined || stream.healthCheck) return;
    const { request = stream.request, response, responseTrailers, startMs, durationMs, target } = attempt;
    const scope = { stream, request, response, responseTrailers };
    const operation = this.route?.spans?.upstreamOperation ?? tracer.settings.upstreamOperation;
    const attributes = attemptAttributes(attempt, stream, tracer.failureFlags.get(attempt.failure) ?? "-");
    tracer.queue.add({
      context,
      parentId: this.context?.spanId,
      name: operation?.render(scope) || `router ${toWireText(target.cluster)} egress`,
      kind: "client",
      start: stream.startTime + startMs,
      end: stream.startTime + startMs + durationMs,
      failed: attributes.has("error"),
      attributes: this.withCustomTags(attributes, scope),
    });
  }

  onEnd(): void {
    const { stream, tracer, context, attributes } = this;
    if (context === undefined || attributes === undefined || stream.healthCheck) return;
    const { settings, node } = tracer;
    const { request, response, responseTrailers } = stream;
    const scope = { stream, request, response, responseTrailers };
    const operation = this.route?.spans?.operation ?? settings.operation;
    addResponseAttributes(attributes, stream, settings.responseFlags.render(scope));
    attributes.set("node_id", node.id).set("zone", node.zone);
    tracer.queue.add({
      context,
      parentId: this.parentId,
      name: operation?.render(scope) || this.peerName || this.defaultName,
      kind: this.outbound && !settings.spansAttempts ? "client" : "server",
      start: stream.startTime,
      end: stream.startTime + (stream.record?.elapsedMs() ?? 0),
      failed: attributes.has("error"),
      attributes: this.withCustomTags(attributes, scope),
    });
  }

  private takePeerName({ headers }: RequestHead | ResponseHead): void {
    this.peerName = headers.get(OPERATION);
    headers.delete(OPERATION);
  }

  private announceName({ headers }: RequestHead | ResponseHead): void {
    const decorator = this.route?.decorator;
    if (decorator?.propagates) headers.set(OPERATION, decorator.operation);
  }

  private withCustomTags(attributes: Attributes, scope: FormatScope): Attributes {
    for (const [name, read] of new Map([...this.tracer.settings.tags, ...(this.route?.spans?.tags ?? [])])) {
      const value = read(scope);
      if (value) attributes.set(name, value);
    }
    return attributes;
  }
}
