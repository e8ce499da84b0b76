import { type Message, toMs } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";

/** What `common_http_protocol_options` means in both directions. Infinity stands for no limit. */
export interface ConnectionLimits {
  readonly idleTimeoutMs: number;
  readonly maxConnectionDurationMs: number;
  readonly maxRequestsPerConnection: number;
  readonly maxHeadersCount: number;
}

export type CommonOptions = Message<"envoy.config.core.v3.HttpProtocolOptions">;

export const DEFAULT_HEADERS_KB = 60;
const DEFAULT_IDLE_TIMEOUT_MS = 3_600_000;

export const connectionLimitsSupport: SupportTable = {
  "envoy.config.core.v3.HttpProtocolOptions": {
    implemented: [
      "idle_timeout",
      "max_connection_duration",
      "max_requests_per_connection",
      "max_headers_count",
      "max_response_headers_kb",
      "max_stream_duration",
      "headers_with_underscores_action",
    ],
  },
};

/** Zero turns a limit off. */
export function parseConnectionLimits(common: CommonOptions | undefined): ConnectionLimits {
  return {
    idleTimeoutMs: (toMs(common?.idle_timeout) ?? DEFAULT_IDLE_TIMEOUT_MS) || Infinity,
    maxConnectionDurationMs: toMs(common?.max_connection_duration) || Infinity,
    maxRequestsPerConnection: common?.max_requests_per_connection || Infinity,
    maxHeadersCount: common?.max_headers_count ?? 100,
  };
}
