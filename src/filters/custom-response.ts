import { ResponseHead } from "../http/head.ts";
import { LocalReply } from "../http/local-reply.ts";
import type { StreamInfo } from "../http/stream-info.ts";
import type { Input } from "../match/tree/input.ts";
import { type MatcherTree, parseMatcherTree } from "../match/tree/matcher-tree.ts";
import { lowerAscii, toWireText } from "../match/wire-text.ts";
import { defineFilter } from "../registry/filter.ts";
import { parseBodyFormat } from "../resources/body-format.ts";
import { readDataSource } from "../resources/data-source.ts";
import { HeaderAddition } from "../resources/header-edits.ts";
import type { FieldPath } from "../schema/field-path.ts";
import type { Any, Message } from "../schema/message.ts";

const CONFIG = "envoy.extensions.filters.http.custom_response.v3.CustomResponse";
const LOCAL_POLICY = "envoy.extensions.http.custom_response.local_response_policy.v3.LocalResponsePolicy";
const RESPONSE_HEADER = "envoy.type.matcher.v3.HttpResponseHeaderMatchInput";

type Subject = Readonly<{ stream: StreamInfo; response: ResponseHead }>;
type Policy = (subject: Subject) => LocalReply;

function parseInput(config: Any, at: FieldPath): Input<Subject> {
  const type = at.typeOf(config);
  switch (type) {
    case "envoy.type.matcher.v3.HttpResponseStatusCodeMatchInput":
      at.unpack(config, type);
      return { kind: "text", read: ({ response }) => String(response.status) };
    case "envoy.type.matcher.v3.HttpResponseStatusCodeClassMatchInput":
      at.unpack(config, type);
      return { kind: "text", read: ({ response }) => `${Math.floor(response.status / 100)}xx` };
    case "envoy.type.matcher.v3.HttpResponseLocalReplyMatchInput":
      at.unpack(config, type);
      return { kind: "text", read: ({ stream }) => String(stream.details !== "via_upstream") };
    case RESPONSE_HEADER: {
      const name = lowerAscii(toWireText(at.unpack(config, type).header_name ?? ""));
      return { kind: "text", read: ({ response }) => response.get(name) };
    }
    default:
      throw at.unsupported(`in this place, the matcher input ${type}`);
  }
}

function parseAction(config: Any, at: FieldPath): Policy {
  const type = at.typeOf(config);
  if (type !== LOCAL_POLICY) throw at.unsupported(`the response policy ${type}`);
  const proto = at.unpack(config, type);
  const { status_code: status } = proto;
  const text = proto.body ? readDataSource(proto.body, at.field("body")).toString("latin1") : "";
  const format = proto.body_format && parseBodyFormat(proto.body_format, at.field("body_format"));
  const additions = at
    .each("response_headers_to_add", proto.response_headers_to_add, (header, here) => new HeaderAddition(header, here))
    .toSorted((a, b) => Number(b.overwrites) - Number(a.overwrites));
  return ({ stream, response }) => {
    const scope = { stream, request: stream.request, response };
    const body = format?.render({ ...scope, localReplyBody: text }) ?? text;
    const reply = new ResponseHead(status ?? response.status);
    const { headers } = reply;
    const values = additions.map((addition) => addition.valueFor(headers, { ...scope, response: reply }));
    for (const [place, addition] of additions.entries()) addition.write(headers, values[place]);
    return new LocalReply(reply.status, Buffer.from(body, "latin1"), { headers: [...headers] });
  };
}

function parseConfig(
  { custom_response_matcher: matcher }: Message<typeof CONFIG>,
  at: FieldPath,
): MatcherTree<Subject, Policy> {
  if (matcher === undefined) return () => undefined;
  return parseMatcherTree(matcher, at.field("custom_response_matcher"), { parseInput, parseAction });
}

export const customResponseFilter = defineFilter({
  name: "envoy.filters.http.custom_response",
  runs: ["request"],
  support: {
    [CONFIG]: { implemented: ["custom_response_matcher"] },
    [LOCAL_POLICY]: { implemented: ["body", "body_format", "status_code", "response_headers_to_add"] },
    [RESPONSE_HEADER]: { implemented: ["header_name"] },
  },
  config: { type: CONFIG, parse: parseConfig },
  override: { type: CONFIG, parse: parseConfig },
  create: ({ config, overrides, stream }) => ({
    onResponseHeaders(response): LocalReply | undefined {
      const subject = { stream, response };
      for (const match of [config, ...overrides].reverse()) {
        const policy = match(subject);
        if (policy !== undefined) return policy(subject);
      }
      return undefined;
    },
  }),
});
