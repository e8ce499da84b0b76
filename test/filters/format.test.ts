import { hostname } from "node:os";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { RequestHead, ResponseHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { StreamInfo } from "../../src/http/stream-info.ts";
import { parseHeaderEdits } from "../../src/resources/header-edits.ts";
import { parseFormat } from "../../src/telemetry/format-string.ts";
import { checked, root, wire } from "../match/parse.ts";

const ip = (host: string, port: number) => ({ kind: "ip", host, port }) as const;

function newStream() {
  const headers = new HeaderMap(["b", "bbb", "dup", "1", "dup", "2", "empty", "", "x-envoy-original-path", "/old?o"]);
  const request = new RequestHead("GET", "http", "example.test", "/new?q=a%20b&q=2&bad=a%0d%0ax:%00", headers);
  const connection = { id: 7, remote: ip("::1", 5000), local: ip("127.0.0.1", 80) };
  const stream = new StreamInfo(request, "HTTP/1.1", connection, Date.parse("2026-12-21T05:30:38.931Z"));
  stream.client = ip("127.0.0.9", 0);
  stream.response = new ResponseHead(503, new HeaderMap(["r", "reply"]));
  stream.upstreamHost = ip("127.0.0.2", 8080);
  stream.clusterName = "café";
  stream.attemptCount = 2;
  stream.bytesSent = 5;
  stream.details = "a reason";
  stream.flags.add("URX").add("FI").add("UF");
  stream.metadata.set("ns", { text: "v", nested: { n: 1 } });
  return stream;
}

function render(text: string, options = {}) {
  const stream = newStream();
  const scope = { stream, request: stream.request, response: stream.response };
  return parseFormat(text, root(), options).render({ ...scope, responseTrailers: new HeaderMap(["t", "end"]) });
}

describe("format strings", () => {
  test.each([
    ["100%% é", wire("100% é")],
    ["<%REQ(A?B):2%>", "<bb>"],
    ["%REQ(empty?b)%|%REQ(dup)%|%REQ(:METHOD)%|%REQ(host)%", "|1|GET|example.test"],
    ["%RESP(r)% %RESP(:status)% %TRAILER(t)%", "reply 503 end"],
    ["%PATH% %PATH(NQ)% %PATH(NQ:PATH):3% %QUERY_PARAM(q)%", "/old?o /old /ne a b"],
    ["%PROTOCOL% %CONNECTION_ID% %BYTES_RECEIVED% %BYTES_SENT%", "HTTP/1.1 7 0 5"],
    ["%RESPONSE_CODE% %RESPONSE_CODE_DETAILS% %RESPONSE_FLAGS%", "503 a_reason URX,FI,UF"],
    ["%UPSTREAM_HOST% %UPSTREAM_CLUSTER% %UPSTREAM_REQUEST_ATTEMPT_COUNT%", wire("127.0.0.2:8080 café 2")],
    ["%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT% %DOWNSTREAM_DIRECT_REMOTE_ADDRESS%", "127.0.0.9 [::1]:5000"],
    ["%DOWNSTREAM_LOCAL_PORT% %HOSTNAME%", `80 ${hostname()}`],
    ["%DYNAMIC_METADATA(ns:text)% %DYNAMIC_METADATA(ns:nested)%%DYNAMIC_METADATA(ns:__proto__)%", 'v {"n":1}'],
    ["%START_TIME%", "2026-12-21T05:30:38.931Z"],
    ["%START_TIME(%s.%3f|%f|%1f|%E3S|%E*S|%Ez|%%)%", "1797831038.931|931000000|9|38.931|38.931|+00:00|%"],
    ["%START_TIME(%c|%D %j %u|%r|%F)%", "Mon Dec 21 05:30:38 2026|12/21/26 355 1|05:30:38 AM|2026-12-21"],
  ])("%s", (text, expected) => {
    expect(render(text)).toBe(expected);
  });

  test("a missing value is empty, or a dash on request", () => {
    expect(render("<%REQ(none)%%ROUTE_NAME%>")).toBe("<>");
    expect(render("<%REQ(none)%%ROUTE_NAME%>", { missing: "-" })).toBe("<-->");
  });

  test("reads the environment", () => {
    vi.stubEnv("NUNCIO_TEST_ZONE", "north");
    onTestFinished(() => void vi.unstubAllEnvs());
    expect(render("%ENVIRONMENT(NUNCIO_TEST_ZONE)% %ENVIRONMENT(constructor)%")).toBe("north -");
  });

  test.each([
    ["%CEL(request.host)%", "%CEL% is not implemented"],
    ["50%", "character 3"],
    ["%REQ(a%", "character 1"],
    ["%REQ%", "needs an argument"],
    ["%REQ(a?b?c)%", "one fallback"],
    ["%PROTOCOL:3%", "takes no length"],
    ["%DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT(16)%", "an argument to"],
    ["%PATH(XX)%", "WQ or NQ"],
    ["%START_TIME(%V)%", "%V is not implemented"],
  ])("%s is refused", (text, reason) => {
    expect(() => render(text)).toThrow(reason);
  });
});

describe("header edits", () => {
  const add = (key: string, value: string, rest = {}) => ({ header: { key, value }, ...rest });

  function edit(fields: string[], toAdd: object[], toRemove?: string[], direction: "request" | "response" = "request") {
    const protos = toAdd.map((json) => checked("envoy.config.core.v3.HeaderValueOption", json));
    const headers = new HeaderMap(fields);
    parseHeaderEdits(protos, toRemove, root(), direction)?.apply(headers, newStream());
    return headers.fields.join(" ");
  }

  test.each([
    [{}, "x old x new", "x new"],
    [{ append_action: "ADD_IF_ABSENT" }, "x old", "x new"],
    [{ append_action: "OVERWRITE_IF_EXISTS_OR_ADD" }, "x new", "x new"],
    [{ append_action: "OVERWRITE_IF_EXISTS" }, "x new", ""],
    [{ append: false }, "x new", "x new"],
    [{ append: true }, "x old x new", "x new"],
  ])("%j", (action, present, absent) => {
    expect(edit(["x", "old"], [add("X", "new", action)])).toBe(present);
    expect(edit([], [add("X", "new", action)])).toBe(absent);
  });

  test("removes, reads every value, overwrites and then appends", () => {
    const toAdd = [add("x", "added"), add("x", "set", { append: false }), add("copy", "%REQ(x)%%REQ(gone)%")];
    expect(edit(["x", "old", "gone", "1"], toAdd, ["Gone"])).toBe("x set x added copy old");
  });

  test("a response edit reads the headers under edit", () => {
    expect(edit(["x", "1"], [add("y", "%RESP(x)%/%RESPONSE_CODE%")], [], "response")).toBe("x 1 y 1/503");
  });

  test("an empty value changes nothing unless it is kept", () => {
    expect(edit(["x", "old"], [add("x", "%REQ(none)%", { append: false })])).toBe("x old");
    expect(edit(["x", "old"], [add("x", "", { append: false, keep_empty_value: true })])).toBe("x ");
  });

  test("appends to a single-line header with a comma", () => {
    expect(edit(["user-agent", "one"], [add("user-agent", "two")])).toBe("user-agent one,two");
  });

  test("control characters in a substituted value become spaces", () => {
    expect(edit([], [add("x", "%QUERY_PARAM(bad)%")])).toBe("x a  x: ");
  });

  test.each([
    [[add(":path", "/")], [], "request_headers_to_add[0].header.key: pseudo-headers"],
    [[add("Host", "a")], [], "request_headers_to_add[0].header.key: pseudo-headers"],
    [[], ["host"], "request_headers_to_remove[0]: pseudo-headers"],
    [[add("a b", "c")], [], "not a valid header name"],
    [[add("a", "b\r\nc: d")], [], "header.value"],
    [[add("a", "b\x01")], [], "control character"],
    [[add("a", "b", { append: true, append_action: "ADD_IF_ABSENT" })], [], "both"],
  ])("%j with %j is refused", (toAdd, toRemove, reason) => {
    expect(() => edit([], toAdd, toRemove)).toThrow(reason);
  });
});
