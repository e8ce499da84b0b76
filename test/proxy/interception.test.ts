import { expect, test } from "vitest";
import { chainSaying } from "../support/listeners.ts";
import {
  filter,
  listener,
  route,
  routeTable,
  startBackend,
  startTestProxy,
  staticBootstrap,
} from "../support/proxy.ts";

const originalDst = filter("original_dst", "envoy.extensions.filters.listener.original_dst.v3.OriginalDst");

test.each([
  ["use_original_dst", true],
  ["bind_to_port", false],
  ["transparent", true],
  ["listener_filters", [originalDst]],
])("a listener that intercepts by %s is refused, with the way around it", async (field, value) => {
  const bootstrap = staticBootstrap([listener({ filter_chains: [chainSaying("in")], [field]: value })]);
  await expect(startTestProxy(bootstrap)).rejects.toThrow(
    new RegExp(`${field}.*iptables is not supported; with Istio, use interception mode NONE`),
  );
});

function passthrough([first, ...extra], fields) {
  const cluster = {
    name: "passthrough",
    type: "ORIGINAL_DST",
    lb_policy: "CLUSTER_PROVIDED",
    original_dst_lb_config: { use_http_header: true },
    upstream_bind_config: { source_address: first, extra_source_addresses: extra.map((address) => ({ address })) },
    ...fields,
  };
  return staticBootstrap([listener({ routes: routeTable("all", [route("passthrough")]) })], [cluster]);
}

const V4 = { address: "127.0.0.6", port_value: 0 };
const V6 = { address: "::6", port_value: 0 };

test.each([
  [[V4], { body: "127.0.0.6" }],
  [[V4, V6], { body: "127.0.0.6" }],
  [[V6, V4], { body: "127.0.0.6" }],
  [[V6], { status: 503 }],
])("an original destination cluster with the source addresses %j gives %j", async (sources, expected) => {
  const backend = await startBackend((_seen, response, request) => response.end(request.socket.remoteAddress));
  const proxy = await startTestProxy(passthrough(sources));
  const headers = { "x-envoy-original-dst-host": `127.0.0.1:${backend.port}` };
  expect(await proxy.send({ headers })).toMatchObject(expected);
});

const STATIC = { type: "STATIC", lb_policy: "RANDOM", original_dst_lb_config: undefined };

test.each([
  [[{ ...V4, address: "localhost" }], {}, /source_address.address: "localhost" is not an IP address/],
  [[{ ...V4, port_value: 80 }], {}, /source_address.port_value: a fixed source port/],
  [[V4, V4], {}, /extra_source_addresses\[0\]: must be of another IP version/],
  [[V4, V6, V6], {}, /extra_source_addresses: must have at most one/],
  [[V4], STATIC, /upstream_bind_config: .*outside an original destination cluster/],
])("the source addresses %j with %j are refused", async (sources, fields, message) => {
  await expect(startTestProxy(passthrough(sources, fields))).rejects.toThrow(message);
});
