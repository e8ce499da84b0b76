import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { compileFunction } from "node:vm";
import type { RE2JS } from "re2js";
import type { FieldPath } from "../schema/field-path.ts";
import type { Message } from "../schema/message.ts";
import type { SupportTable } from "../schema/support.ts";
import { toWireText } from "./wire-text.ts";

// re2-wasm is real RE2, so it decides which patterns are valid, but its heap is fixed at 16 MB and nothing may stay
// in it. re2js, whose memory is garbage collected, holds the patterns that match requests.

export const regexSupport: SupportTable = {
  "envoy.type.matcher.v3.RegexMatcher": { implemented: ["google_re2", "regex"] },
  "envoy.type.matcher.v3.RegexMatcher.GoogleRE2": {
    implemented: [],
    inert: { max_program_size: "one fixed limit applies to every regular expression" },
  },
};

/** Works on wire text, as headers and paths are. As in Envoy it sees bytes: `.` matches half of an `é`. */
export interface Regex {
  /** Whether the whole text matches. */
  matches(text: string): boolean;
  /** Replaces every match. `rewrite` is config text, in which `\0` to `\9` stand for groups. */
  replaceAll(text: string, rewrite: string): string;
}

export class RegexError extends Error {
  override readonly name = "RegexError";

  /** The reason alone quotes nothing from the pattern. */
  constructor(
    readonly reason: string,
    message: string = reason,
  ) {
    super(message);
  }
}

interface Re2Program {
  ok(): boolean;
  error(): string;
  match(text: string, start: number, withGroups: boolean): { index: number };
  delete(): void;
}

interface Re2Module {
  WrappedRE2: new (pattern: string, ignoreCase: boolean, multiline: boolean, dotAll: boolean) => Re2Program;
}

/** The most that one pattern's cache of automaton states may hold. re2js allows 8 MB. */
const STATE_CACHE_BYTES = 128 * 1024;

/** What Istio allows. Matching costs up to this many steps for each byte of text. */
const MAX_PROGRAM_SIZE = 32_768;
const MAX_PATTERN_LENGTH = 64 * 1024;

const require = createRequire(import.meta.url);

/** The loaded library. It holds no pattern between calls, so runtimes share nothing through it. */
let loadedRe2: Re2Module | undefined;

/** Runs Emscripten's loader directly: `require` could neither silence it nor give a second instance. */
function instantiateRe2(): Re2Module {
  const filename = require.resolve("re2-wasm/build/wasm/re2.js");
  const load = compileFunction(readFileSync(filename, "utf8"), ["Module", "require", "__dirname"], { filename });
  const instance = { print(): void {}, printErr(): void {} };
  load(instance, require, dirname(filename));
  return instance as unknown as Re2Module;
}

/** An instance that has run out of heap or stack is unusable, so the next call gets a new one. */
function guarded<R>(re2: Re2Module, call: () => R): R {
  try {
    return call();
  } catch {
    if (loadedRe2 === re2) loadedRe2 = undefined;
    throw new RegexError("the pattern needs too much memory");
  }
}

function withProgram<R>(pattern: string, use: (finds: (text: string) => boolean) => R): R {
  loadedRe2 ??= instantiateRe2();
  const re2 = loadedRe2;
  const program = guarded(re2, () => new re2.WrappedRE2(pattern, false, false, false));
  try {
    if (!program.ok()) {
      const message = guarded(re2, () => program.error());
      throw new RegexError(message.split(": ", 1)[0] ?? message, message);
    }
    return use((text) => guarded(re2, () => program.match(text, 0, false).index >= 0));
  } finally {
    if (loadedRe2 === re2) program.delete();
  }
}

/** Spells `(?<name>` as `(?P<name>`, the only form that this build of RE2 knows, and closes an open `\Q`. */
function normalize(pattern: string): string {
  let result = "";
  let classBody = -1;
  for (let at = 0; at < pattern.length; ) {
    let end = at + 1;
    if (classBody < 0 && pattern.startsWith("\\Q", at)) {
      end = pattern.indexOf("\\E", at + 2) + 2;
      if (end < 2) return `${result}${pattern.slice(at)}\\E`;
    } else if (pattern[at] === "\\") {
      end = at + 2;
    } else if (classBody >= 0) {
      if (pattern[at] === "]" && at > classBody) classBody = -1;
      else if (pattern[at] === "[") end = at + (/^\[:\^?[a-z]+:\]/.exec(pattern.slice(at, at + 11))?.[0].length ?? 1);
    } else if (pattern[at] === "[") {
      classBody = pattern[end] === "^" ? end + 1 : end;
    } else if (pattern.startsWith("(?<", at) && pattern[at + 3] !== "=" && pattern[at + 3] !== "!") {
      result += "(?P";
      at += 2;
      continue;
    }
    result += pattern.slice(at, end);
    at = end;
  }
  return result;
}

function validated(pattern: string): string {
  const normal = normalize(pattern);
  withProgram(normal, () => undefined);
  return normal;
}

/**
 * Lends `use` a full-match test on ordinary strings, which is freed when `use` returns. Throws `RegexError` for a
 * bad pattern, and so does the test if it runs out of memory.
 */
export function withTransientRegex<R>(pattern: string, use: (matches: (text: string) => boolean) => R): R {
  // Validated alone first, as the wrapping would make `a)|(b` valid.
  return withProgram(`\\A(?:${validated(pattern)})\\z`, use);
}

/** As `withTransientRegex`, but the test looks for the pattern anywhere in the text. */
export function withTransientSearch<R>(pattern: string, use: (finds: (text: string) => boolean) => R): R {
  return withProgram(normalize(pattern), use);
}

/** Literal text and group numbers, in order. */
function splitRewrite(rewrite: string): (string | number)[] {
  const parts: (string | number)[] = [];
  let from = 0;
  for (let slash = rewrite.indexOf("\\"); slash >= 0; slash = rewrite.indexOf("\\", from)) {
    parts.push(rewrite.slice(from, slash));
    const escaped = rewrite.charAt(slash + 1);
    if (escaped === "\\") parts.push(escaped);
    else if (escaped >= "0" && escaped <= "9") parts.push(Number(escaped));
    // RE2 stops writing at an escape that it does not know.
    else return parts;
    from = slash + 2;
  }
  parts.push(rewrite.slice(from));
  return parts;
}

class CompiledRegex implements Regex {
  constructor(private readonly program: RE2JS) {}

  matches(text: string): boolean {
    return this.program.testExact(text);
  }

  replaceAll(text: string, rewrite: string): string {
    const parts = splitRewrite(toWireText(rewrite));
    if (parts.some((part) => typeof part === "number" && part > this.program.groupCount())) return text;
    const matcher = this.program.matcher(text);
    let result = "";
    let copied = 0;
    let lastEnd = -1;
    while (matcher.find()) {
      // RE2 skips an empty match that touches the match before it.
      if (matcher.end() === lastEnd) continue;
      result += text.slice(copied, matcher.start());
      for (const part of parts) {
        result += typeof part === "string" ? part : text.slice(matcher.start(part), matcher.end(part));
      }
      copied = matcher.end();
      lastEnd = copied;
    }
    return result + text.slice(copied);
  }
}

export function compileRegex(pattern: string, at: FieldPath): Regex {
  return new CompiledRegex(compileProgram(toWireText(pattern), at));
}

/** Tests whether any part of an ordinary string matches. */
export function compileSearch(pattern: string, at: FieldPath): (text: string) => boolean {
  const program = compileProgram(pattern, at);
  return (text) => program.test(text);
}

function compileProgram(pattern: string, at: FieldPath): RE2JS {
  if (pattern.length > MAX_PATTERN_LENGTH) {
    throw at.error(`the regular expression is longer than ${MAX_PATTERN_LENGTH} bytes`);
  }
  let normal: string;
  try {
    normal = validated(pattern);
  } catch (error) {
    throw error instanceof RegexError ? at.error(`invalid regular expression: ${error.reason}`) : error;
  }
  const re2js = require("re2js") as typeof import("re2js");
  let program: RE2JS;
  try {
    program = re2js.RE2JS.compile(normal);
  } catch (error) {
    const reason = error instanceof re2js.RE2JSSyntaxException ? error.getDescription() : "too large";
    throw at.unsupported(`this regular expression (${reason})`);
  }
  const size = program.programSize();
  if (size > MAX_PROGRAM_SIZE) {
    throw at.error(`the regular expression's program size of ${size} is over the limit of ${MAX_PROGRAM_SIZE}`);
  }
  const { dfa } = program.re2();
  dfa.stateBudget = STATE_CACHE_BYTES;
  dfa.clearCache();
  return program;
}

export function parseRegexMatcher(proto: Message<"envoy.type.matcher.v3.RegexMatcher">, at: FieldPath): Regex {
  return compileRegex(proto.regex ?? "", at.field("regex"));
}
