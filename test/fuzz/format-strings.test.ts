import fc from "fast-check";
import { expect, it } from "vitest";
import { RequestHead, ResponseHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { StreamInfo } from "../../src/http/stream-info.ts";
import { ConfigError } from "../../src/schema/config-error.ts";
import { parseJsonFormat } from "../../src/telemetry/format-json.ts";
import { LOG_OPERATORS } from "../../src/telemetry/format-log.ts";
import { OPERATORS } from "../../src/telemetry/format-operators.ts";
import { parseFormat } from "../../src/telemetry/format-string.ts";
import { root } from "../match/parse.ts";
import { budget, TIME_LIMIT } from "./budget.ts";

const piece = fc.constantFrom(
  ...'%():?a"\\\n\0é*E3fY ',
  "%%",
  "%E",
  "%s",
  "%3f",
  ":path",
  "__proto__",
  "constructor",
  "\ud800",
);
const text = fc.array(piece, { maxLength: 4 }).map((pieces) => pieces.join(""));
const operator = fc
  .tuple(
    fc.constantFrom(...OPERATORS.keys(), ...LOG_OPERATORS.keys(), "UNKNOWN"),
    fc.oneof(
      fc.constant(""),
      fc.constant("(a)"),
      text.map((argument) => `(${argument})`),
    ),
    fc.constantFrom("", "", "", ":0", ":1", `:${"9".repeat(400)}`),
  )
  .map((parts) => `%${parts.join("")}%`);
const format = fc
  .array(fc.oneof(operator, operator, text), { minLength: 1, maxLength: 3 })
  .map((parts) => parts.join(""));

function newScope(answered) {
  const headers = new HeaderMap(["a", '"\\\t\xff', "__proto__", "b"]);
  const request = new RequestHead("GET", "http", "a.test", "/?a=%0a%ff%&constructor", headers);
  const address = answered ? { kind: "ip", host: "::1", port: 1 } : { kind: "ip", host: "127.0.0.1", port: 0 };
  const stream = new StreamInfo(request, "HTTP/1.1", { id: 1, remote: address, local: address }, 0);
  stream.metadata.set("a", JSON.parse('{"a":"\\n","__proto__":{"a":[1,null]}}'));
  if (answered) stream.response = new ResponseHead(200, headers);
  return { stream, request, response: stream.response };
}

/** Gives nothing if the format is refused. */
function compiled(compile) {
  try {
    return compile();
  } catch (error) {
    expect(error).toBeInstanceOf(ConfigError);
  }
}

it("refuses a format or renders it as wire text", TIME_LIMIT, () => {
  const property = fc.property(format, fc.boolean(), fc.boolean(), (source, forLog, answered) => {
    const parsed = compiled(() => parseFormat(source, root(), { forLog }));
    fc.pre(parsed !== undefined);
    expect(parsed.render(newScope(answered))).not.toMatch(/[\u0100-\uffff]|\[object |native code|undefined|NaN/);
  });
  fc.assert(property, budget(1000));
});

it("refuses a JSON format or renders one line of JSON", TIME_LIMIT, () => {
  const property = fc.property(text, format, fc.boolean(), fc.boolean(), (key, source, omitEmpty, answered) => {
    const write = compiled(() => parseJsonFormat({ [key]: source, list: [source] }, root(), omitEmpty, true));
    fc.pre(write !== undefined);
    const [line, ...rest] = write(newScope(answered)).split("\n");
    expect(rest).toEqual([""]);
    expect(JSON.parse(line).list).toBeInstanceOf(Array);
  });
  fc.assert(property, budget(1000));
});
