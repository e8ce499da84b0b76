import { defineFilter, type FilterDefinition } from "../registry/filter.ts";

export const upstreamCodecFilter: FilterDefinition = defineFilter({
  name: "envoy.filters.http.upstream_codec",
  runs: ["attempt"],
  terminal: true,
  support: {},
  config: { type: "envoy.extensions.filters.http.upstream_codec.v3.UpstreamCodec", parse: () => ({}) },
  create: () => ({}),
});
