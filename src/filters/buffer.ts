import { defineFilter } from "../registry/filter.ts";

const CONFIG = "envoy.extensions.filters.http.buffer.v3.Buffer";
const PER_ROUTE = `${CONFIG}PerRoute` as const;

/** Without a limit the filter is off. */
type Buffering = Readonly<{ maxBytes: number | undefined }>;

export const bufferFilter = defineFilter({
  name: "envoy.filters.http.buffer",
  runs: ["request"],
  support: {
    [CONFIG]: { implemented: ["max_request_bytes"] },
    [PER_ROUTE]: { implemented: ["disabled", "buffer"] },
  },
  config: { type: CONFIG, parse: (proto): Buffering => ({ maxBytes: proto.max_request_bytes }) },
  override: { type: PER_ROUTE, parse: (proto): Buffering => ({ maxBytes: proto.buffer?.max_request_bytes }) },
  create: ({ config, override: { maxBytes } = config }) =>
    // Having the hook is what holds the request until its body is whole.
    maxBytes === undefined ? {} : { bufferLimit: maxBytes, onRequestBody: (): void => {} },
});
