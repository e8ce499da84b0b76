import { isGrpcRequest } from "../../http/grpc.ts";
import type { RequestHead, ResponseHead } from "../../http/head.ts";
import type { StreamInfo } from "../../http/stream-info.ts";
import { defineFilter, type FilterHooks } from "../../registry/filter.ts";
import type { SupportTable } from "../../schema/support.ts";
import { FrameScanner, isGrpcResponse } from "./frames.ts";

const NAME = "envoy.filters.http.grpc_stats";
const GRPC_STATS = "envoy.extensions.filters.http.grpc_stats.v3.FilterConfig";
const NO_COUNTERS = "the filter keeps no counters";
const NO_HOOKS: FilterHooks = Object.freeze({});

const support: SupportTable = {
  [GRPC_STATS]: {
    implemented: ["emit_filter_state"],
    inert: {
      individual_method_stats_allowlist: NO_COUNTERS,
      stats_for_all_methods: NO_COUNTERS,
      enable_upstream_stats: NO_COUNTERS,
      replace_dots_in_grpc_service_name: NO_COUNTERS,
    },
  },
};

class MessageCounter implements FilterHooks {
  onRequestChunk?: (chunk: Buffer) => void;
  onResponseChunk?: (chunk: Buffer) => void;
  private readonly request = new FrameScanner();
  private readonly response = new FrameScanner();

  constructor(private readonly stream: StreamInfo) {}

  onRequestHeaders(head: RequestHead): void {
    if (isGrpcRequest(head)) this.onRequestChunk = (chunk): void => this.count(this.request, chunk);
  }

  onResponseHeaders(head: ResponseHead): void {
    if (isGrpcResponse(head)) this.onResponseChunk = (chunk): void => this.count(this.response, chunk);
  }

  private count(frames: FrameScanner, chunk: Buffer): void {
    if (chunk.length === 0) return;
    frames.scan(chunk);
    this.stream.filterState.set(NAME, `${this.request.count},${this.response.count}`);
  }
}

export const grpcStatsFilter = defineFilter({
  name: NAME,
  runs: ["request"],
  support,
  config: { type: GRPC_STATS, parse: (proto) => ({ emitsFilterState: proto.emit_filter_state ?? false }) },
  create: ({ config, stream }) => (config.emitsFilterState ? new MessageCounter(stream) : NO_HOOKS),
});
