export type { Address } from "./http/address.ts";
export { type ProxyOptions, type RunningProxy, startProxy } from "./proxy/embedded-proxy.ts";
export { protoFile } from "./sdk/config-types.ts";
export { type DumpedResource, defineDumpFilter } from "./sdk/define-dump-filter.ts";
export { defineFilter, type Filter } from "./sdk/define-filter.ts";
export type { Attempt, FilterContext, FilterHooks, FilterScope } from "./sdk/filter-types.ts";
export type {
  ClusterRequest,
  ClusterResponse,
  HeaderMap,
  Json,
  JsonObject,
  RequestHead,
  ResponseHead,
} from "./sdk/http-types.ts";
export { type Reply, reply } from "./sdk/reply.ts";
