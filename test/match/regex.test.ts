import { spawnSync } from "node:child_process";
import { createRequire } from "node:module";
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { compileRegex, RegexError, withTransientRegex } from "../../src/match/regex.ts";
import { root, wire } from "./parse.ts";

const compile = (pattern: string) => compileRegex(pattern, root().field("regex"));
const transient = (pattern: string, text: string) => withTransientRegex(pattern, (matches) => matches(text));
const noise = (length: number, seed: number) =>
  fc.sample(fc.constantFrom("a", "b"), { seed, numRuns: length }).join("");

describe.each([
  ["compiled", (pattern: string, text: string) => compile(pattern).matches(text)],
  ["transient", transient],
])("a %s pattern", (_, matches) => {
  test.each([
    ["b", "abc", false],
    ["a|ab", "ab", true],
    ["a|b", "ab", false],
    ["(?i)abc", "ABC", true],
    ["(?m)a$", "a\nb", false],
    ["", "", true],
    ["(?<word>\\w+)", "abc", true],
    ["[(?<]+", "P", false],
    ["[[:digit:](?<]+", "P", false],
    ["[](?<]+", "P", false],
    ["\\(?<a", "<a", true],
    ["\\Q(?<a", "(?<a", true],
    ["(a+)+$", `${"a".repeat(5000)}!`, false],
  ])("%s is a full match", (pattern, text, expected) => {
    expect(matches(pattern, text)).toBe(expected);
  });

  test.each([
    ["(a", "missing )"],
    ["a)|(b", "unexpected )"],
    ["(?=a)", "invalid perl operator"],
    ["(?<=a)b", "invalid perl operator"],
    ["(a)\\1", "invalid escape sequence"],
    ["a{1001}", "repetition"],
  ])("%s is refused with the reason", (pattern, reason) => {
    expect(() => matches(pattern, "")).toThrow(reason);
  });
});

test("an error names the field and quotes no pattern", () => {
  expect(() => compile("(secret")).toThrow(/^Listener "web": regex: invalid regular expression: missing \)$/);
  expect(() => compile("\\C")).toThrow(/regex: .*not implemented/);
});

test("request data is matched as bytes", () => {
  expect(compile("é").matches(wire("é"))).toBe(true);
  expect(compile("é").matches("\xe9")).toBe(false);
  expect(compile(".").matches(wire("é"))).toBe(false);
  expect(compile(".").matches("\xe9")).toBe(true);
});

test.each([
  ["^/(\\w+)/(\\w+)$", "/a/b", "/\\2/\\1", "/b/a"],
  ["a*", "baaac", "-", "-b-c-"],
  ["(a)|(b)", "ab", "[\\1\\0]", "[aa][b]"],
  ["a", "a", "$0\\\\é", wire("$0\\é")],
  ["a", "a", "\\1", "a"],
])("%s rewrites %s with %s", (pattern, text, rewrite, expected) => {
  expect(compile(pattern).replaceAll(text, rewrite)).toBe(expected);
});

test("a pattern with many states keeps a small cache and stays right", () => {
  const compiled = vi.spyOn(createRequire(import.meta.url)("re2js").RE2JS, "compile");
  onTestFinished(() => compiled.mockRestore());
  const regex = compile("^[ab]*a[ab]{15}$");
  for (let seed = 0; seed < 10; seed++) {
    const text = noise(1000, seed);
    expect(regex.matches(text)).toBe(text.at(-16) === "a");
  }
  const { stateCount } = compiled.mock.results[0]?.value.re2().dfa ?? {};
  expect(stateCount).toBeGreaterThan(0);
  expect(stateCount).toBeLessThan(1000);
});

test("transient patterns are freed, even when their user throws", () => {
  const failing = () => {
    throw new RangeError("mine");
  };
  const large = `(?${"i".repeat(200_000)})`;
  // A leak would fill RE2's heap, and the error would be a RegexError.
  for (let round = 0; round < 60; round++) {
    expect(() => withTransientRegex(large, failing)).toThrow(RangeError);
  }
});

test("running out of memory prints nothing, leaves no handlers, and the next pattern works", () => {
  const script = `
    import { RegexError, withTransientRegex } from ${JSON.stringify(new URL("../../src/match/regex.ts", import.meta.url))};
    const handlers = () => process.listenerCount("uncaughtException") + process.listenerCount("unhandledRejection");
    const before = handlers();
    let failed = false;
    try {
      withTransientRegex("a*", (matches) => matches("a".repeat(17 << 20)));
    } catch (error) {
      failed = error instanceof RegexError;
    }
    console.log(failed, withTransientRegex("a+", (matches) => matches("aa")), handlers() - before);`;
  const args = ["--import", "tsx", "--input-type=module", "-e", script];
  const { stdout, stderr } = spawnSync(process.execPath, args, { encoding: "utf8" });
  expect({ stdout, stderr }).toEqual({ stdout: "true true 0\n", stderr: "" });
});

test("both engines agree on generated patterns", () => {
  const piece = fc.constantFrom("a", "b", ".", "*", "+", "?", "|", "(", ")", "[ab]", "[^a]", "{2}", "^", "$", "\\b");
  const pattern = fc.string({ unit: piece, maxLength: 6 });
  const text = fc.string({ unit: fc.constantFrom("a", "b", " "), maxLength: 4 });
  fc.assert(
    fc.property(pattern, text, (pattern, text) => {
      let expected: boolean;
      try {
        expected = transient(pattern, text);
      } catch (error) {
        expect(error).toBeInstanceOf(RegexError);
        expect(() => compile(pattern)).toThrow("invalid regular expression");
        return;
      }
      expect(compile(pattern).matches(text)).toBe(expected);
    }),
    { seed: 1, numRuns: 1000 },
  );
});
