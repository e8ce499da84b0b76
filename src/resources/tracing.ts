import { denominatorOf, type Fraction } from "../match/fraction.ts";
import { toWireText } from "../match/wire-text.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { parseFormat } from "../telemetry/format-string.ts";
import type { RouteTracing, Sampling, SpanSettings, TraceSettings } from "../telemetry/tracing/settings.ts";
import type { Tracer } from "../telemetry/tracing/tracer.ts";
import { checkHeaderValue } from "./header-edits.ts";
import type { RequestIdSettings } from "./http-settings.ts";
import { type Collector, collectorSupport, OPEN_TELEMETRY, parseCollector } from "./trace-collector.ts";
import { orInert, parseCustomTags, parseSpanText, traceTagsSupport } from "./trace-tags.ts";

const TRACING = "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager.Tracing";
const ROUTE_TRACING = "envoy.config.route.v3.Tracing";
const DEFAULT_MAX_PATH_LENGTH = 256;
const ALWAYS: Fraction = { numerator: 1, denominator: 1 };

export interface TracingConfig {
  readonly settings: TraceSettings;
  readonly collector: Collector;
  /** Loaded before the resource is used. */
  Tracer: typeof Tracer | undefined;
}

const SPAN_FIELDS = [
  "client_sampling",
  "random_sampling",
  "overall_sampling",
  "custom_tags",
  "operation",
  "upstream_operation",
] as const;

export const tracingSupport: readonly SupportTable[] = [
  collectorSupport,
  traceTagsSupport,
  {
    [TRACING]: {
      implemented: [...SPAN_FIELDS, "provider", "max_path_tag_length", "spawn_upstream_span", "no_context_propagation"],
      inert: { verbose: "spans have no events" },
    },
    "envoy.config.trace.v3.Tracing.Http": { implemented: ["name", "typed_config"] },
    [ROUTE_TRACING]: { implemented: SPAN_FIELDS },
    "envoy.config.route.v3.Decorator": { implemented: ["operation", "propagate"] },
  },
];

/** Gives nothing, and notes why, unless the provider is OpenTelemetry with a collector that can be called. */
export function parseTracing(
  proto: Message<typeof TRACING>,
  at: FieldPath,
  requestId: RequestIdSettings,
): TracingConfig | undefined {
  const any = proto.provider?.typed_config;
  const collector = orInert(at, () => {
    if (any === undefined) throw at.error("it names no provider");
    const anyAt = at.field("provider.typed_config");
    if (anyAt.typeOf(any) !== OPEN_TELEMETRY) throw at.error("OpenTelemetry is the only tracer");
    return parseCollector(any, anyAt);
  });
  if (collector === undefined) return undefined;
  const settings: TraceSettings = {
    ...parseSpanSettings(proto, at, {
      client: fromPercent(proto.client_sampling),
      random: fromPercent(proto.random_sampling),
      overall: fromPercent(proto.overall_sampling),
    }),
    samplesByRequestId: requestId.decidesSampling,
    packsTraceReason: requestId.packsTraceReason,
    spansAttempts: proto.spawn_upstream_span ?? true,
    propagates: !proto.no_context_propagation,
    maxPathLength: proto.max_path_tag_length ?? DEFAULT_MAX_PATH_LENGTH,
    responseFlags: parseFormat("%RESPONSE_FLAGS%", at, { missing: "-" }),
  };
  const config: TracingConfig = { settings, collector, Tracer: undefined };
  at.waitFor(
    import("../telemetry/tracing/tracer.ts").then((loaded) => {
      config.Tracer = loaded.Tracer;
    }),
  );
  return config;
}

export function parseRouteTracing(
  { tracing, decorator }: Message<"envoy.config.route.v3.Route">,
  at: FieldPath,
): RouteTracing | undefined {
  if (tracing === undefined && decorator === undefined) return undefined;
  const decoratorAt = at.field("decorator");
  return {
    spans:
      tracing &&
      parseSpanSettings(tracing, at.field("tracing"), {
        client: fromFraction(tracing.client_sampling),
        random: fromFraction(tracing.random_sampling),
        overall: fromFraction(tracing.overall_sampling),
      }),
    decorator:
      decorator &&
      orInert(decoratorAt, () => {
        const { operation = "", propagate = true } = decorator;
        checkHeaderValue(operation, decoratorAt.field("operation"));
        return { operation: toWireText(operation), propagates: propagate };
      }),
  };
}

function parseSpanSettings(
  proto: Message<typeof TRACING> | Message<typeof ROUTE_TRACING>,
  at: FieldPath,
  sampling: Sampling,
): SpanSettings {
  return {
    sampling,
    tags: parseCustomTags(proto.custom_tags, at),
    operation: parseSpanText(proto.operation, at.field("operation")),
    upstreamOperation: parseSpanText(proto.upstream_operation, at.field("upstream_operation")),
  };
}

function fromPercent(proto: Message<"envoy.type.v3.Percent"> | undefined): Fraction {
  return proto === undefined ? ALWAYS : { numerator: Math.round((proto.value ?? 0) * 100), denominator: 10_000 };
}

function fromFraction(proto: Message<"envoy.type.v3.FractionalPercent"> | undefined): Fraction {
  return proto === undefined ? ALWAYS : { numerator: proto.numerator ?? 0, denominator: denominatorOf(proto) };
}
