import { describe, expect, test } from "vitest";
import { RequestHead } from "../../src/http/head.ts";
import { HeaderMap } from "../../src/http/header-map.ts";
import { parseFraction } from "../../src/match/fraction.ts";
import { parseHeaderMatcher } from "../../src/match/header-matcher.ts";
import { parseStringMatcher } from "../../src/match/string-matcher.ts";
import { checked, root, wire } from "./parse.ts";

describe("StringMatcher", () => {
  const parse = (json: object) => parseStringMatcher(checked("envoy.type.matcher.v3.StringMatcher", json), root());

  test.each([
    [{ exact: "ab" }, "ab", "abc"],
    [{ exact: "" }, "", "a"],
    [{ exact: "é" }, wire("é"), "\xe9"],
    [{ prefix: "ab" }, "abc", "ABc"],
    [{ suffix: "ab" }, "cab", "abc"],
    [{ contains: "ab" }, "cabc", "acb"],
    [{ contains: "aB", ignore_case: true }, "cAbc", "acb"],
    [{ exact: "Aé", ignore_case: true }, wire("aé"), "a\xe3\xa9"],
  ])("%j accepts %j and not %j", (json, accepted, refused) => {
    expect([accepted, refused].map(parse(json))).toEqual([true, false]);
  });

  test("a custom matcher is refused", () => {
    expect(() => parse({ custom: { name: "lua" } })).toThrow(/custom/);
  });
});

describe("HeaderMatcher", () => {
  const matches = (json: object, ...values: string[]) => {
    const matcher = parseHeaderMatcher(checked("envoy.config.route.v3.HeaderMatcher", { name: "X", ...json }), root());
    const headers = new HeaderMap(values.flatMap((value) => ["x", value]));
    return matcher(new RequestHead("GET", "http", "example.test", "/", headers));
  };

  test.each([
    [{ exact_match: "a" }, "a", "ab"],
    [{ prefix_match: "a" }, "ab", "ba"],
    [{ suffix_match: "a" }, "ba", "ab"],
    [{ contains_match: "a" }, "bab", "b"],
    [{ safe_regex_match: { regex: "a+" } }, "aa", "aab"],
    [{ string_match: { exact: "" } }, "", "a"],
    [{ range_match: { start: -10, end: 0 } }, "-10", "0"],
    [{ range_match: { end: 10 } }, "+9", "1.5"],
    [{ range_match: { end: 10 } }, "0", ""],
    [{ range_match: { end: "9223372036854775807" } }, "9223372036854775806", "9223372036854775807"],
  ])("%j accepts %j and not %j, and never a missing header", (json, accepted, refused) => {
    const outcomes = (json: object) => [matches(json, accepted), matches(json, refused), matches(json)];
    expect(outcomes(json)).toEqual([true, false, false]);
    expect(outcomes({ ...json, invert_match: true })).toEqual([false, true, false]);
  });

  test.each([
    [{}, true, false],
    [{ exact_match: "" }, true, false],
    [{ present_match: false }, false, true],
    [{ present_match: true, invert_match: true }, false, true],
    [{ present_match: false, invert_match: true }, true, false],
    [{ present_match: true, treat_missing_header_as_empty: true }, true, true],
    [{ string_match: { exact: "" }, treat_missing_header_as_empty: true }, false, true],
    [{ exact_match: "a", invert_match: true, treat_missing_header_as_empty: true }, false, true],
  ])("%j gives %s with the header and %s without", (json, present, missing) => {
    expect([matches(json, "a"), matches(json)]).toEqual([present, missing]);
  });

  test("sees pseudo-headers, and each line of a repeated header", () => {
    expect(matches({ name: ":method", exact_match: "GET" })).toBe(true);
    expect(matches({ exact_match: "b" }, "a", "b")).toBe(true);
    expect(matches({ exact_match: "a,b" }, "a", "b")).toBe(false);
    expect(matches({ exact_match: "a" }, "a", "b")).toBe(true);
  });
});

test.each([
  [{}, 0],
  [{ numerator: 25 }, 0.25],
  [{ numerator: 25, denominator: "TEN_THOUSAND" }, 0.0025],
  [{ numerator: 25, denominator: "MILLION" }, 0.000025],
  [{ numerator: 200 }, 1],
])("the fraction %j is %d", (json, expected) => {
  expect(parseFraction(checked("envoy.type.v3.FractionalPercent", json))).toBe(expected);
});
