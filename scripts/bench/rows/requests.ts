import { route, typed } from "../../../test/interop/support/resources.ts";
import { GRPC_FRAME, GRPC_PATH } from "../origin.ts";
import type { Contender, Row } from "../row.ts";
import { router, type Shape, setHeader } from "../static-config.ts";
import { envoy, httpProxy3, nginx, nuncio, traffic } from "../traffic.ts";
import { LARGE_REPLIES, SMALL_REPLIES, type Workload } from "../workload.ts";

export function nuncioAndEnvoy(shape: Shape, workload: Workload): Contender[] {
  return [traffic("Nuncio", nuncio(shape), workload), traffic("Envoy", envoy(shape), workload)];
}

function lastRoute(name: string, count: number): Contender {
  const prefix = (index: number): string => `/service-${String(index).padStart(5, "0")}/`;
  const routes = Array.from({ length: count }, (_, index) => route(prefix(index), "origin"));
  return traffic(name, nuncio({ routes }), { ...SMALL_REPLIES, path: `${prefix(count - 1)}item` });
}

const FILTERED: Shape = {
  filters: [
    {
      name: "fault",
      typed_config: typed("envoy.extensions.filters.http.fault.v3.HTTPFault", {
        abort: { http_status: 503, percentage: { numerator: 0 } },
      }),
    },
    { name: "request", typed_config: setHeader("request", "x-request-filter", "request") },
    { name: "response", typed_config: setHeader("response", "x-response-filter", "response") },
    router({
      upstream_http_filters: [
        { name: "attempt", typed_config: setHeader("request", "x-attempt-filter", "attempt") },
        { name: "codec", typed_config: typed("envoy.extensions.filters.http.upstream_codec.v3.UpstreamCodec") },
      ],
    }),
  ],
  routes: [{ match: { prefix: "/" }, route: { cluster: "origin", retry_policy: { retry_on: "5xx", num_retries: 2 } } }],
};

const FILTERED_REPLIES: Workload = {
  ...SMALL_REPLIES,
  path: "/filtered",
  fields: { "x-seen": "request attempt", "x-response-filter": "response" },
};

const UNARY_CALLS: Workload = {
  protocol: "http2",
  path: GRPC_PATH,
  concurrency: 64,
  post: { headers: { "content-type": "application/grpc", te: "trailers" }, body: GRPC_FRAME },
  reply: GRPC_FRAME,
  fields: { "content-type": "application/grpc", "grpc-status": "0" },
};

export const REQUEST_ROWS: Row[] = [
  {
    name: "http1",
    title: "HTTP/1.1, small replies",
    contenders: [
      ...nuncioAndEnvoy({}, SMALL_REPLIES),
      traffic("nginx", nginx, SMALL_REPLIES),
      traffic("http-proxy-3", httpProxy3, SMALL_REPLIES),
    ],
    targets: [
      { metric: "cpu", of: "Nuncio", to: "Envoy", atMost: 1 },
      { metric: "cpu", of: "Nuncio", to: "nginx", atMost: 2 },
      { metric: "cpu", of: "Nuncio", to: "http-proxy-3", atMost: 0.5 },
      { metric: "p99", of: "Nuncio", to: "Envoy", atMost: 1.5 },
    ],
  },
  {
    name: "filters",
    title: "HTTP/1.1, four filters and a retry policy",
    contenders: nuncioAndEnvoy(FILTERED, FILTERED_REPLIES),
    targets: [{ metric: "cpu", of: "Nuncio", to: "Envoy", atMost: 1 }],
  },
  {
    name: "http2",
    title: "HTTP/2 both ways",
    contenders: nuncioAndEnvoy({ http2: true }, { ...SMALL_REPLIES, protocol: "http2" }),
    targets: [{ metric: "cpu", of: "Nuncio", to: "Envoy", atMost: 2 }],
  },
  {
    name: "grpc",
    title: "Unary gRPC",
    contenders: nuncioAndEnvoy({ http2: true }, UNARY_CALLS),
    targets: [{ metric: "cpu", of: "Nuncio", to: "Envoy", atMost: 2 }],
  },
  {
    name: "large",
    title: "1 MiB replies",
    contenders: nuncioAndEnvoy({}, LARGE_REPLIES),
    targets: [{ metric: "throughput", of: "Nuncio", to: "Envoy", atLeast: 0.7 }],
  },
  {
    name: "routes",
    title: "The last of many routes",
    contenders: [lastRoute("Nuncio (10,000)", 10_000), lastRoute("Nuncio (10)", 10)],
    targets: [{ metric: "cpu", of: "Nuncio (10,000)", to: "Nuncio (10)", atMost: 1.1 }],
  },
  {
    name: "codec",
    title: "HTTP/1.1 codecs",
    contenders: [
      traffic("Nuncio", nuncio(), SMALL_REPLIES),
      traffic("Nuncio (node codec)", nuncio({}, { flags: ["--http1-codec", "node"] }), SMALL_REPLIES),
    ],
    targets: [{ metric: "cpu", of: "Nuncio", to: "Nuncio (node codec)", atMost: 0.8 }],
  },
  {
    name: "workers",
    title: "Workers, sharing two cores with the load",
    contenders: [
      traffic("Nuncio (2 workers)", nuncio({}, { flags: ["--concurrency", "2"], unpinned: true }), SMALL_REPLIES),
      traffic("Nuncio (1 worker)", nuncio({}, { flags: ["--concurrency", "1"], unpinned: true }), SMALL_REPLIES),
    ],
    targets: [{ metric: "throughput", of: "Nuncio (2 workers)", to: "Nuncio (1 worker)" }],
  },
];
