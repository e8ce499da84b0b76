import { dirname } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { route, send, startTestProxy } from "../support/proxy.ts";
import { CALLER_ID, failsOnce, RETRY, requestId, TRACE_ID, tracedStage, traceparent } from "../tracing/rig.ts";
import { startEnvoy } from "./support/envoy.ts";
import { temporaryFile } from "./support/nuncio.ts";

const REQUESTS = [
  {
    path: "/retried?a=1",
    body: "four",
    headers: { traceparent: traceparent(), tracestate: "a=b", "user-agent": "test" },
  },
  { headers: { traceparent: traceparent("00") } },
  { headers: { traceparent: "malformed" } },
  { headers: { "x-request-id": requestId(5000) } },
  { headers: { "x-request-id": requestId(5000, "9") } },
  { headers: { "x-request-id": requestId(5000), "x-client-trace-id": "mine" } },
  { path: "/never" },
  { path: "/decorated" },
  { path: "/decorated", headers: { "x-envoy-decorator-operation": "theirs" } },
  { path: "/direct" },
];
const SPANS = 12;

async function observe(traffic_direction, start) {
  const { bootstrap, backend, collector } = await tracedStage({
    respond: failsOnce(),
    web: { traffic_direction },
    tracing: {
      spawn_upstream_span: true,
      random_sampling: { value: 50 },
      custom_tags: [
        { tag: "fixed", literal: { value: "a" } },
        { tag: "header", request_header: { name: "user-agent", default_value: "none" } },
      ],
    },
    routes: [
      route("app", {}, { match: { path: "/never" }, tracing: { random_sampling: { numerator: 0 } } }),
      route("app", {}, { match: { path: "/decorated" }, decorator: { operation: "checkout" } }),
      { match: { path: "/direct" }, direct_response: { status: 500 } },
      route("app", RETRY),
    ],
  });
  const port = await start(bootstrap);
  const answers = [];
  for (const request of REQUESTS) {
    const headers = { host: "shop", "x-request-id": requestId(4999), ...request.headers };
    answers.push((await send(port, { ...request, headers })).headers["x-envoy-decorator-operation"]);
  }
  const spans = (await collector.atLeast(SPANS)).toSorted((a, b) => a.start - b.start || b.kind.localeCompare(a.kind));
  // Ids are random, so each is replaced by the place of the first span that has it.
  const place = (id, field) =>
    [CALLER_ID, TRACE_ID, ""].includes(id) ? id : spans.findIndex((span) => span[field] === id);
  const masked = (kind, attributes) => ({
    ...JSON.parse(JSON.stringify(attributes).replaceAll(`:${backend.port}"`, ':port"')),
    // A listed difference.
    ...(kind === "client" && { "http.protocol": undefined }),
  });
  return {
    answers,
    spans: spans.map(({ trace, parent, state, name, kind, failed, attributes, resource }) => ({
      trace: place(trace, "trace"),
      parent: place(parent, "id"),
      state,
      name,
      kind,
      failed,
      attributes: masked(kind, attributes),
      service: resource["service.name"],
    })),
    forwarded: backend.requests.map(({ headers }) => {
      const [version, trace, id, flags] = headers.traceparent.split("-");
      return {
        context: [version, place(trace, "trace"), place(id, "id"), flags],
        // Envoy sends an empty one.
        state: headers.tracestate || undefined,
        requestId: headers["x-request-id"],
        operation: headers["x-envoy-decorator-operation"],
      };
    }),
  };
}

test.each(["INBOUND", "OUTBOUND"])("an %s listener's spans and headers are Envoy's", async (direction) => {
  const fromEnvoy = await observe(direction, async (bootstrap) => {
    const envoy = await startEnvoy(bootstrap, dirname(temporaryFile("envoy.json", "")));
    onTestFinished(envoy.close);
    return envoy.portOf("web");
  });
  expect(await observe(direction, async (bootstrap) => (await startTestProxy(bootstrap)).port())).toEqual(fromEnvoy);
});
