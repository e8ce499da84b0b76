import { once } from "node:events";
import { describe, expect, onTestFinished, test } from "vitest";
import { systemClock } from "../../src/http/clock.ts";
import { rateLimitServer } from "../support/grpc-service.ts";
import {
  closedPort,
  cluster,
  filter,
  listener,
  protocolOptions,
  route,
  router,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";
import { ALWAYS } from "./rig.ts";

const ON = { filter_enabled: { default_value: ALWAYS, runtime_key: "on" }, filter_enforced: { default_value: ALWAYS } };
const local = (config) =>
  filter("limit", "envoy.extensions.filters.http.local_ratelimit.v3.LocalRateLimit", {
    stat_prefix: "s",
    ...ON,
    ...config,
  });
const global = (config) =>
  filter("limit", "envoy.extensions.filters.http.ratelimit.v3.RateLimit", {
    domain: "d",
    timeout: "10s",
    rate_limit_service: { grpc_service: { envoy_grpc: { cluster_name: "limits" } } },
    ...config,
  });
const named = (descriptor_value, fields) => ({ actions: [{ generic_key: { descriptor_value } }], ...fields });
const HOURLY = { max_tokens: 1, fill_interval: "3600s" };

async function start(filters, { answer, port, action, runtime, ...options } = {}) {
  const asked = [];
  const server = rateLimitServer((request) => {
    asked.push(request);
    return answer;
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const backend = await startBackend();
  const http2 = protocolOptions({ explicit_http_config: { http2_protocol_options: {} } });
  const bootstrap = staticBootstrap(
    [listener({ routes: routeTable("r", [route("app", action)]), filters: [...filters, router()] })],
    [cluster("app", [backend.port]), cluster("limits", [port ?? server.address().port], http2)],
  );
  const layered_runtime = runtime && { layers: [{ name: "l", static_layer: runtime }] };
  const proxy = await startTestProxy({ ...bootstrap, layered_runtime }, options);
  const statuses = async (...requests) => {
    const seen = [];
    for (const headers of requests) seen.push((await proxy.send({ headers })).status);
    return seen;
  };
  return { ...proxy, statuses, asked };
}

describe("local_ratelimit", () => {
  test("a bucket fills evenly, up to its size, and tells when the next token comes", async () => {
    let now = 0;
    const token_bucket = { max_tokens: 2, tokens_per_fill: 2, fill_interval: "20s" };
    const { statuses, send } = await start([local({ token_bucket, enable_x_ratelimit_headers: "DRAFT_VERSION_03" })], {
      clock: { ...systemClock, monotonic: () => now },
    });
    expect(await statuses({}, {}, {})).toEqual([200, 200, 429]);
    now += 3500;
    expect(await send()).toMatchObject({
      status: 429,
      headers: { "x-ratelimit-limit": "2", "x-ratelimit-remaining": "0", "x-ratelimit-reset": "7" },
    });
    now += 7000;
    expect(await statuses({}, {})).toEqual([200, 429]);
    now += 1e6;
    expect(await statuses({}, {}, {})).toEqual([200, 200, 429]);
  });

  test("a wildcard keeps a bucket for each recent value, however long", async () => {
    const { statuses } = await start([
      local({
        max_dynamic_descriptors: 2,
        rate_limits: [{ actions: [{ request_headers: { header_name: "user", descriptor_key: "user" } }] }],
        descriptors: [{ entries: [{ key: "user" }], token_bucket: HOURLY }],
      }),
    ]);
    const [a, b, c] = ["a", "b", "c"].map((name) => ({ user: "x".repeat(1000) + name }));
    expect(await statuses(a, b, a, c, a, b)).toEqual([200, 200, 429, 200, 429, 200]);
  });

  test("a runtime value turns it off", async () => {
    const { statuses } = await start([local({ token_bucket: HOURLY })], { runtime: { on: 0 } });
    expect(await statuses({}, {})).toEqual([200, 200]);
  });
});

describe("ratelimit", () => {
  test("reads descriptors and limits from dynamic metadata", async () => {
    const value = { user: "é", quota: { requests_per_unit: 5, unit: "HOUR" } };
    const key = (name) => ({ key: "ns", path: [{ key: name }] });
    const { statuses, asked } = await start([
      filter("set", "envoy.extensions.filters.http.set_metadata.v3.Config", {
        metadata: [{ metadata_namespace: "ns", value }],
      }),
      global({
        rate_limits: [
          {
            actions: [{ metadata: { descriptor_key: "user", metadata_key: key("user") } }],
            limit: { dynamic_metadata: { metadata_key: key("quota") } },
          },
        ],
      }),
    ]);
    await statuses({});
    expect(asked).toEqual([
      { domain: "d", descriptors: [{ entries: [{ key: "user", value: "é" }], limit: value.quota }] },
    ]);
  });

  test("masks the IPv6 address of a trusted hop", async () => {
    const rate_limits = [{ actions: [{ masked_remote_address: { v6_prefix_mask_len: 40 } }] }];
    const { statuses, asked } = await start([global({ rate_limits })]);
    await statuses({ "x-forwarded-for": "2001:db8:abcd::1" });
    expect(asked[0].descriptors[0].entries[0].value).toBe("2001:db8:ab00::/40");
  });

  test("a runtime value turns one policy off by its disable_key", async () => {
    const { statuses, asked } = await start([global()], {
      action: { rate_limits: [named("a", { disable_key: "k" }), named("b", { disable_key: "other" })] },
      runtime: { "ratelimit.k.http_filter_enabled": 0 },
    });
    await statuses({});
    expect(asked[0].descriptors).toEqual([{ entries: [{ key: "generic_key", value: "b" }] }]);
  });

  test.each([
    [{}, 200],
    [{ failure_mode_deny: true }, 500],
    [{ failure_mode_deny_percent: { default_value: ALWAYS } }, 500],
  ])("an unreachable service with %j gives %i", async (config, status) => {
    const { statuses } = await start([global({ rate_limits: [named("a")], ...config })], { port: await closedPort() });
    expect(await statuses({})).toEqual([status]);
  });

  test("an invalid header does not undo a refusal", async () => {
    const message = { overall_code: "OVER_LIMIT", response_headers_to_add: [{ key: "x", value: "a\r\nb: c" }] };
    const { send } = await start([global({ rate_limits: [named("a")] })], { answer: { message } });
    const { status, headers } = await send();
    expect([status, headers.x, headers.b]).toEqual([429, undefined, undefined]);
  });
});

test.each([
  [local({ local_cluster_rate_limit: {} }), "local_cluster_rate_limit"],
  [local({ token_bucket: { ...HOURLY, fill_interval: "0.01s" } }), "token_bucket.fill_interval"],
  [global({ rate_limits: [{ actions: [{ source_cluster: {} }] }] }), "actions[0].source_cluster"],
  [global({ rate_limits: [named("a", { hits_addend: { format: "1" } })] }), "hits_addend.format"],
])("refuses config %#, naming the field", async (limit, field) => {
  await expect(start([limit])).rejects.toThrow(field);
});
