import { type HeaderMatcher, parseHeaderMatcher } from "../match/header-matcher.ts";
import type { ConfigReader } from "../runtime/config-reader.ts";
import { readConfigFile } from "../schema/config-file.ts";
import { FieldPath } from "../schema/field-path.ts";
import type { JsonObject, Message } from "../schema/message.ts";

const HEADER_MATCHER = "envoy.config.route.v3.HeaderMatcher";

/** Described as messages, so that a tests file is read by the same rules as config. */
const TESTS_PROTO = `
syntax = "proto3";
package nuncio.check;
message Tests { repeated Test tests = 1; }
message Test { string test_name = 1; Input input = 2; Validate validate = 3; }
message Header { string key = 1; string value = 2; }
message Metadata { string metadata_namespace = 1; google.protobuf.Struct value = 2; bool allow_overwrite = 3; }
message Input {
  string authority = 1;
  string path = 2;
  string method = 3;
  bool internal = 4;
  uint64 random_value = 5;
  bool ssl = 6;
  string runtime = 7;
  repeated Header additional_request_headers = 8;
  repeated Header additional_response_headers = 9;
  repeated Metadata dynamic_metadata = 10;
}
message Validate {
  google.protobuf.StringValue cluster_name = 1;
  google.protobuf.StringValue virtual_cluster_name = 2;
  google.protobuf.StringValue virtual_host_name = 3;
  google.protobuf.StringValue host_rewrite = 4;
  google.protobuf.StringValue path_rewrite = 5;
  google.protobuf.StringValue path_redirect = 6;
  google.protobuf.UInt32Value code_redirect = 7;
  repeated ${HEADER_MATCHER} request_header_matches = 8;
  repeated ${HEADER_MATCHER} response_header_matches = 9;
}`;

export type HeaderList = readonly Readonly<{ key?: string; value?: string }>[];

export interface TestInput {
  readonly authority: string;
  readonly path: string;
  readonly method: string;
  readonly internal?: boolean;
  readonly random_value?: bigint;
  readonly ssl?: boolean;
  readonly runtime?: string;
  readonly additional_request_headers?: HeaderList;
  readonly additional_response_headers?: HeaderList;
  readonly dynamic_metadata?: readonly Readonly<{
    metadata_namespace?: string;
    value?: JsonObject;
    allow_overwrite?: boolean;
  }>[];
}

/** Each is empty, or 0, when it does not apply to the route. */
export interface RouteFacts {
  readonly cluster_name: string;
  readonly virtual_cluster_name: string;
  readonly virtual_host_name: string;
  readonly host_rewrite: string;
  readonly path_rewrite: string;
  readonly path_redirect: string;
  readonly code_redirect: number;
}

export interface HeaderCheck {
  readonly name: string;
  readonly description: string;
  readonly matches: HeaderMatcher;
}

export interface RouteTest {
  readonly name: string;
  readonly input: TestInput;
  readonly facts: Partial<RouteFacts>;
  readonly requestHeaders: readonly HeaderCheck[];
  readonly responseHeaders: readonly HeaderCheck[];
}

type Matchers = readonly Message<typeof HEADER_MATCHER>[];

type TestProto = Readonly<{
  test_name?: string;
  input?: Partial<TestInput>;
  validate?: Partial<RouteFacts & { request_header_matches: Matchers; response_header_matches: Matchers }>;
}>;

export async function readRouteTests(path: string, { schema, support }: ConfigReader): Promise<RouteTest[]> {
  const document = await readConfigFile(path);
  const at = FieldPath.root({ schema, support, resource: { kind: "Tests", name: "" } });
  schema.addProto(TESTS_PROTO);
  try {
    const { tests } = schema.fromJson("nuncio.check.Tests", document.value, at) as { tests?: readonly TestProto[] };
    if (tests === undefined) throw at.field("tests").error("needs at least one test");
    return at.each("tests", tests, parseTest);
  } catch (error) {
    throw document.explain(error);
  }
}

function parseTest({ test_name, input = {}, validate = {} }: TestProto, at: FieldPath): RouteTest {
  const required = (value: string | undefined, field: string): string => {
    if (value === undefined) throw at.field(field).error("is required");
    return value;
  };
  if (Object.keys(validate).length === 0) throw at.field("validate").error("needs something to check");
  const { request_header_matches, response_header_matches, ...facts } = validate;
  return {
    name: required(test_name, "test_name"),
    input: {
      ...input,
      authority: required(input.authority, "input.authority"),
      path: required(input.path, "input.path"),
      method: required(input.method, "input.method"),
    },
    facts,
    requestHeaders: at.each("validate.request_header_matches", request_header_matches, parseHeaderCheck),
    responseHeaders: at.each("validate.response_header_matches", response_header_matches, parseHeaderCheck),
  };
}

function parseHeaderCheck(proto: Message<typeof HEADER_MATCHER>, at: FieldPath): HeaderCheck {
  at.check(HEADER_MATCHER, proto);
  const { name = "", ...test } = proto;
  const description =
    Object.keys(test).length === 0 ? "present" : JSON.stringify(at.schema.toJson(HEADER_MATCHER, test));
  return { name, description, matches: parseHeaderMatcher(proto, at) };
}
