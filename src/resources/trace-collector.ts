import { toWireText } from "../match/wire-text.ts";
import type { ClusterCaller } from "../registry/cluster-call.ts";
import { callUnary, parseGrpcTarget } from "../registry/grpc-call.ts";
import type { FieldPath } from "../schema/field-path.ts";
import { type Any, type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import type { BatchSettings } from "../telemetry/tracing/settings.ts";
import { checkHeaderValue, parseHeaderName } from "./header-edits.ts";

export const OPEN_TELEMETRY = "envoy.config.trace.v3.OpenTelemetryConfig";
const EXPORT_METHOD = "/opentelemetry.proto.collector.trace.v1.TraceService/Export";
/** An export without a deadline would hold up every later one. */
const DEFAULT_TIMEOUT_MS = 10_000;
const DEFAULT_MAX_SPANS = 1024;

/** Where spans go. */
export interface Collector {
  readonly batches: BatchSettings;
  /** Rejects unless the collector takes the batch. */
  send(caller: ClusterCaller, batch: Uint8Array): Promise<unknown>;
}

type Transport = Pick<Collector, "send"> & Readonly<{ cluster: string }>;

export const collectorSupport: SupportTable = {
  [OPEN_TELEMETRY]: {
    implemented: [
      "grpc_service",
      "http_service",
      "service_name",
      "max_cache_size",
      "set_telemetry_sdk_resource_attributes",
      "set_service_name_resource_attribute",
      "set_instrumentation_scope",
    ],
    inert: {
      resource_detectors: "resource detectors are not implemented",
      sampler: "samplers are not implemented, so the sampling percentages decide",
      exporter: "exporter extensions are not implemented",
    },
  },
  "envoy.config.core.v3.HttpService": {
    implemented: ["http_uri", "request_headers_to_add"],
    inert: { formatters: "formatter extensions are not implemented" },
  },
};

export function parseCollector(any: Any, at: FieldPath): Collector {
  const proto = at.unpack(any, OPEN_TELEMETRY);
  const { cluster, send } = parseTransport(proto, at);
  const resource = new Map<string, string>();
  if (proto.set_service_name_resource_attribute ?? true) {
    resource.set("service.name", toWireText(proto.service_name || "unknown_service:nuncio"));
  }
  if (proto.set_telemetry_sdk_resource_attributes ?? true) {
    resource.set("telemetry.sdk.language", "nodejs").set("telemetry.sdk.name", "nuncio");
  }
  const maxSpans = proto.max_cache_size ?? DEFAULT_MAX_SPANS;
  return { send, batches: { cluster, resource, maxSpans, namesScope: proto.set_instrumentation_scope ?? true } };
}

function parseTransport({ grpc_service, http_service }: Message<typeof OPEN_TELEMETRY>, at: FieldPath): Transport {
  if (http_service !== undefined && grpc_service === undefined)
    return parseHttp(http_service, at.field("http_service"));
  if (grpc_service === undefined || http_service !== undefined) {
    throw at.error("must set one of grpc_service and http_service");
  }
  if (grpc_service.google_grpc !== undefined) throw at.field("grpc_service.google_grpc").unsupported("google_grpc");
  const { retry_policy: _reportedAsInert, ...service } = grpc_service;
  const target = parseGrpcTarget(service, at.field("grpc_service"));
  return {
    cluster: target.cluster,
    send: (caller, batch) => callUnary(caller, target, EXPORT_METHOD, batch, target.timeoutMs || DEFAULT_TIMEOUT_MS),
  };
}

function parseHttp(proto: Message<"envoy.config.core.v3.HttpService">, at: FieldPath): Transport {
  const { uri = "", cluster = "", timeout } = proto.http_uri ?? {};
  const [, authority, path = "/"] = /^(?:https?:\/\/)?([!-.0-~]+)(\/[!-~]*)?$/.exec(uri) ?? [];
  if (authority === undefined) throw at.field("http_uri.uri").error("must be a host and a path");
  const added = at.each("request_headers_to_add", proto.request_headers_to_add, ({ header = {} }, entryAt) => {
    const { key = "", value = "" } = header;
    checkHeaderValue(value, entryAt.field("header.value"));
    return [parseHeaderName(key, entryAt.field("header.key")), toWireText(value)] as const;
  });
  const headers = new Map([["content-type", "application/x-protobuf"], ...added]);
  const timeoutMs = toMs(timeout) || DEFAULT_TIMEOUT_MS;
  return {
    cluster,
    async send(caller, body): Promise<void> {
      const { status } = await caller.call({ cluster, authority, path, headers, body, timeoutMs });
      if (status >= 300) throw new Error(`the collector answered with status ${status}`);
    },
  };
}
