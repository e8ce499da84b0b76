import { once } from "node:events";
import { request } from "node:http";
import { createServer } from "node:http2";
import { describe, expect, onTestFinished, test } from "vitest";
import { filter, HEADER_MUTATION, protocolOptions, route, routeTable, typed } from "../support/proxy.ts";
import { chain, PLACEMENTS, retrying, startHop, startRig } from "./rig.ts";

const mutation = (mutations, fields) => filter("edit", HEADER_MUTATION, { mutations, ...fields });
const append = (key, value, fields) => ({ append: { header: { key, value }, ...fields } });
const parameter = (key, value, action) => ({ append: { record: { key, value }, action } });

/** Speaks HTTP/2, because request trailers are not sent to an HTTP/1.1 upstream. */
async function startTrailerBackend() {
  const trailers = [];
  const server = createServer((incoming, response) => {
    incoming.resume().on("end", () => {
      trailers.push(...Object.entries(incoming.trailers));
      response.addTrailers({ sent: "down" });
      response.end("body");
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { port: server.address().port, trailers };
}

describe.each(PLACEMENTS)("in the %s chain", (placement) => {
  const start = (mutations, options) => startRig({ filters: chain(placement, [mutation(mutations)]), ...options });

  test("edits headers in order, each edit seeing the last", async () => {
    const { send, seen } = await start({
      request_mutations: [
        append("a", "1"),
        append("b", "%REQ(a)%%REQ(secret)%"),
        { remove: "Secret" },
        { remove_on_match: { key_matcher: { prefix: "debug-" } } },
      ],
      response_mutations: [append("c", "%RESPONSE_CODE% %REQ(b)% %UPSTREAM_CLUSTER%"), append("d", "%RESP(c):3%")],
    });
    const response = await send({ headers: { secret: "s", "debug-a": "1", "no-debug-a": "1" } });
    expect(seen[0].headers).toMatchObject({ a: "1", b: "1s", "no-debug-a": "1" });
    expect(seen[0].headers).not.toHaveProperty("secret");
    expect(seen[0].headers).not.toHaveProperty("debug-a");
    expect(response.headers).toMatchObject({ c: "200 1s app", d: "200" });
  });

  test("each attempt has each edit once", async () => {
    const { send, seen } = await start(
      { request_mutations: [append("a", "1")], query_parameter_mutations: [parameter("q", "1")] },
      {
        routes: routeTable("routes", [route("app", retrying(2, { retry_on: "5xx" }))]),
        respond: (_seen, response) => response.writeHead(503).end(),
      },
    );
    await send();
    expect(seen.map(({ path, headers }) => [path, headers.a])).toEqual(Array(3).fill(["/?q=1", "1"]));
  });

  test("edits trailers both ways", async () => {
    const backend = await startTrailerBackend();
    const edit = mutation({
      request_trailers_mutations: [append("added", "up"), { remove: "sent" }],
      response_trailers_mutations: [append("added", "%TRAILER(sent)%"), { remove: "sent" }],
    });
    const { port } = await startHop(backend.port, {
      filters: chain(placement, [edit]),
      manager: { http_protocol_options: { enable_trailers: true } },
      clusterFields: protocolOptions({ explicit_http_config: { http2_protocol_options: {} } }),
    });
    const outgoing = request({ host: "127.0.0.1", port: port(), method: "POST", agent: false });
    outgoing.write("body");
    outgoing.addTrailers({ sent: "1" });
    const [response] = await once(outgoing.end(), "response");
    await once(response.resume(), "end");
    expect(backend.trailers).toEqual([["added", "up"]]);
    expect({ ...response.trailers }).toEqual({ added: "down" });
  });

  test.each([
    [false, "filter, cluster, route, host, table"],
    [true, "filter, table, host, route, cluster"],
  ])("with most_specific_header_mutations_wins %s the order is %s", async (wins, order) => {
    const both = (level) => ({ request_mutations: [append("o", level)], response_mutations: [append("o", level)] });
    const at = (level) => ({
      typed_per_filter_config: { edit: typed(`${HEADER_MUTATION}PerRoute`, { mutations: both(level) }) },
    });
    const action = { weighted_clusters: { clusters: [{ name: "app", weight: 1, ...at("cluster") }] } };
    const { send, seen } = await startRig({
      filters: chain(placement, [mutation(both("filter"), { most_specific_header_mutations_wins: wins })]),
      routes: routeTable(
        "routes",
        [{ match: { prefix: "/" }, route: action, ...at("route") }],
        at("host"),
        at("table"),
      ),
    });
    expect([(await send()).headers.o, seen[0].headers.o]).toEqual([order, order]);
  });
});

test.each([
  [[parameter("a", "2")], "/p?z=1&a=1", "/p?a=1&a=2&z=1"],
  [[parameter("a", "2", "ADD_IF_ABSENT"), parameter("b", "2", "ADD_IF_ABSENT")], "/p?a=1", "/p?a=1&b=2"],
  [[parameter("a", "2", "OVERWRITE_IF_EXISTS"), parameter("b", "2", "OVERWRITE_IF_EXISTS")], "/p?a=1&a=1", "/p?a=2"],
  [[parameter("a", "2", "OVERWRITE_IF_EXISTS_OR_ADD")], "/p", "/p?a=2"],
  [[parameter("n", "a b&c=é/%REQ(:method)%")], "/p", "/p?n=a%20b%26c%3D%C3%A9%2FGET"],
  [[{ remove: "r" }], "/p?r=1&%72=2", "/p"],
  [[{ remove: "r" }], "/p?k=a+b%26r=1&__proto__=x", "/p?__proto__=x&k=a+b%26r=1"],
  [[], "/p?z&a=%41", "/p?z&a=%41"],
])("%j turns %s into %s", async (mutations, path, expected) => {
  const { send, seen } = await startRig({
    filters: chain("request", [mutation({ query_parameter_mutations: mutations })]),
  });
  await send({ path });
  expect(seen[0].path).toBe(expected);
});

test("a line break from the client adds no header", async () => {
  const copy = [append("copy", "%QUERY_PARAM(q)%")];
  const { send, seen } = await startRig({
    filters: chain("request", [mutation({ request_mutations: copy, response_mutations: copy })]),
  });
  const response = await send({ path: "/?q=a%0d%0aextra:%001" });
  for (const { headers } of [seen[0], response]) {
    expect([headers.copy, headers.extra]).toEqual(["a  extra: 1", undefined]);
  }
});

test.each([
  [{ request_mutations: [{ remove: ":path" }] }, "request_mutations[0].remove"],
  [{ response_mutations: [append("a", "%CEL(x)%")] }, "response_mutations[0].append.header.value"],
  [{ query_parameter_mutations: [{}] }, "query_parameter_mutations[0]"],
  [{ query_parameter_mutations: [parameter("a", 1)] }, "query_parameter_mutations[0].append.record.value"],
])("%j is rejected at %s", async (mutations, path) => {
  await expect(startRig({ filters: chain("request", [mutation(mutations)]) })).rejects.toThrow(`mutations.${path}`);
});
