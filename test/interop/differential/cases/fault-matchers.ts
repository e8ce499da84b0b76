// Header and string matchers, seen through the fault filter: a request that matches is aborted.
import { FAULT, router, typed } from "../../../support/config.ts";
import type { Cases } from "../scenario.ts";
import { abort, fault, overriding, status } from "./filter-pieces.ts";

const ABSENT = [];
const string = (matcher, fields) => ({ string_match: matcher, ...fields });
const regex = (pattern) => string({ safe_regex: { regex: pattern } });

/** A matcher of the header x-a, the values that it matches, and those that it does not. */
const matchers = {
  exact: [string({ exact: "ab" }), ["ab"], ["AB", ABSENT]],
  "exact and empty": [string({ exact: "" }), [""], ["a", ABSENT]],
  "exact in any case": [string({ exact: "aÉ", ignore_case: true }), ["A\xc3\x89"], ["a\xc3\xa9"]],
  "joined values": [string({ exact: "a,b" }), ["a,b"], [["a", "b"]]],
  "one of several values": [string({ exact: "a" }), [["b", "a"]], ["b,a"]],
  "one of several values, inverted": [string({ exact: "a" }, { invert_match: true }), [["b", "c"]], [["b", "a"]]],
  prefix: [string({ prefix: "ab" }), ["abc"], ["cab"]],
  suffix: [string({ suffix: "AB", ignore_case: true }), ["cab"], ["abc"]],
  contains: [string({ contains: "B", ignore_case: true }), ["abc"], ["ac"]],
  regex: [regex("a+|b"), ["aa"], ["ab"]],
  "regex of one character": [regex("."), ["\xe9"], ["\xc3\xa9"]],
  "regex with a flag": [regex("(?i)a\\d"), ["A1"], ["Ab"]],
  inverted: [string({ exact: "a" }, { invert_match: true }), ["b"], ["a", ABSENT]],
  "missing as empty": [string({ exact: "" }, { treat_missing_header_as_empty: true }), [ABSENT], ["a"]],
  "missing as empty, inverted": [
    string({ exact: "a" }, { treat_missing_header_as_empty: true, invert_match: true }),
    [ABSENT],
    ["a"],
  ],
  "only a name": [{}, [""], [ABSENT]],
  "not present": [{ present_match: false }, [ABSENT], [""]],
  "present, inverted": [{ present_match: true, invert_match: true }, [ABSENT], ["a"]],
  "present, with missing as empty": [{ present_match: true, treat_missing_header_as_empty: true }, [ABSENT], []],
  range: [{ range_match: { start: -5, end: 10 } }, ["-5", "+9", "009", ["20", "2"]], ["10", "1.0", "", "0x1"]],
  "range, inverted": [{ range_match: { start: 0, end: 10 }, invert_match: true }, ["x"], ["1", ABSENT]],
  exact_match: [{ exact_match: "a" }, ["a"], ["b"]],
  "empty exact_match": [{ exact_match: "" }, ["a"], [ABSENT]],
  prefix_match: [{ prefix_match: "a" }, ["ab"], ["ba"]],
  suffix_match: [{ suffix_match: "a" }, ["ba"], ["ab"]],
  contains_match: [{ contains_match: "a" }, ["bab"], ["b"]],
  safe_regex_match: [{ safe_regex_match: { regex: "\\d" } }, ["1"], ["11"]],
  "an upper-case name": [{ name: "X-A" }, ["a"], []],
  ":method": [string({ exact: "GET" }, { name: ":method" }), [ABSENT], []],
  ":authority": [string({ exact: "example.test" }, { name: ":authority" }), [ABSENT], []],
  ":scheme": [string({ exact: "http" }, { name: ":scheme" }), [ABSENT], []],
  ":path": [string({ suffix: "/?q" }, { name: ":path" }), [ABSENT], []],
  host: [string({ exact: "example.test" }, { name: "host" }), [ABSENT], []],
};

const rows = Object.entries(matchers).map(([name, row], i) => [name, `/${i}/`, ...row]);

const request = (name, prefix, value, matches) => [
  `${name} ${matches ? "matches" : "does not match"} ${value === ABSENT ? "without x-a" : JSON.stringify(value)}`,
  { path: `${prefix}?q`, headers: { "x-a": value }, expect: status(matches ? 418 : 200) },
];

export default [
  {
    name: "header matchers",
    filters: [fault({}), router()],
    routes: rows.map(([, prefix, matcher]) =>
      overriding(prefix, { fault: typed(FAULT, abort(418, { headers: [{ name: "x-a", ...matcher }] })) }),
    ),
    requests: Object.fromEntries(
      rows.flatMap(([name, prefix, , matched, unmatched]) => [
        ...matched.map((value) => request(name, prefix, value, true)),
        ...unmatched.map((value) => request(name, prefix, value, false)),
      ]),
    ),
  },
] satisfies Cases;
