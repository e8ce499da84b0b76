import { createRequire } from "node:module";
import type * as Yaml from "yaml";
import { MIB } from "./bounded-file.ts";
import type { PathSegment } from "./config-error.ts";
import { camelCase } from "./descriptor.ts";
import { requireHeapRoom } from "./heap-room.ts";
import { typeNameOf } from "./message.ts";
import { isTypedStruct } from "./well-known.ts";

/** The parser takes about a hundred times the text's size in memory. */
const MAX_TEXT_LENGTH = 16 * MIB;
const LEXEMES_PER_CHECK = 16 * 1024;
/** The tokens become nodes in one go, so room for that is reserved as they are read. */
const BYTES_AHEAD_PER_LEXEME = 200;
const MAX_NESTING = 300;
const TOO_DEEP = `nested more than ${MAX_NESTING} levels deep`;
/** Aliases of aliases multiply, so a few lines can stand for more values than memory holds. */
const MAX_ALIASED_VALUES = 2_000_000;
/** Long text counts as several values, as each use of it is a copy once it is encoded. */
const CHARACTERS_PER_VALUE = 32;

/** What pasted text often brings along. The parser's own message would not name it. */
const HINTS: readonly (readonly [sign: RegExp, hint: string])[] = [
  [/^\s*```/, "a Markdown code fence is not part of the config"],
  [/^\s*\/[/*]/, "a comment must start with #"],
  [/^ *\u00a0|:\u00a0/, "a no-break space stands where a space must"],
];

/** A parsed value with its place in the text. A map member's place is that of its key. */
type Located = Readonly<{
  offset: number;
  value: unknown;
  /** How many values it stands for once aliases are expanded. */
  size: number;
  members?: ReadonlyMap<string, Located>;
  items?: readonly Located[];
}>;

/** YAML, or JSON in its looser forms, parsed so that the line of each value is known. */
export class YamlSource {
  // Loaded on first use, as strict JSON never needs it.
  readonly #yaml: typeof Yaml = createRequire(import.meta.url)("yaml");
  readonly #lines = new this.#yaml.LineCounter();
  readonly #anchors = new Map<string, Located>();
  readonly #label: string;
  readonly #isJson: boolean;
  readonly #root: Located;
  #aliasedValues = 0;

  /** Throws an error that starts with the label and line if the text is not well formed. */
  constructor(text: string, label: string, isJson: boolean) {
    if (text.length > MAX_TEXT_LENGTH) {
      throw new Error(`${label}: is larger than ${MAX_TEXT_LENGTH / MIB} MiB, which only strict JSON may be`);
    }
    this.#label = label;
    this.#isJson = isJson;
    const options = { schema: "failsafe", uniqueKeys: false };
    const documents = [...new this.#yaml.Composer(options).compose(this.#tokensOf(text), true, text.length)];
    const [error] = documents.flatMap(({ errors }) => errors);
    if (error) {
      const line = text.split("\n")[this.#lineAt(error.pos[0]) - 1] ?? "";
      const hint = HINTS.find(([sign]) => sign.test(line))?.[1];
      throw this.#error(error.pos[0], hint ?? withoutQuotedText(error));
    }
    const [first, second] = documents
      .map(({ contents }) => this.#convert(contents, 0))
      .filter(({ value }) => value !== null);
    if (second) throw this.#error(second.offset, "a second YAML document is not allowed");
    this.#root = first ?? { offset: 0, value: null, size: 1 };
  }

  get value(): unknown {
    return this.#root.value;
  }

  /** The line of the value at the path or, if there is none, of its nearest ancestor. */
  lineOf(path: readonly PathSegment[]): number {
    let node = this.#root;
    for (const segment of path) {
      const child = childOf(node, segment);
      if (!child) break;
      node = child;
    }
    return this.#lineAt(node.offset);
  }

  /** Stops at deep nesting as it is met, before it has cost memory or stack. */
  *#tokensOf(text: string): Generator<Yaml.CST.Token> {
    const parser = new this.#yaml.Parser(this.#lines.addNewLine);
    this.#lines.addNewLine(0);
    let lexemes = 0;
    for (const lexeme of new this.#yaml.Lexer().lex(text)) {
      if (++lexemes % LEXEMES_PER_CHECK === 0) requireHeapRoom(lexemes * BYTES_AHEAD_PER_LEXEME, this.#label);
      yield* parser.next(lexeme);
      // The stack also holds the document and the value being read.
      if (parser.stack.length > MAX_NESTING + 2) throw this.#error(parser.offset, TOO_DEEP);
    }
    yield* parser.end();
  }

  #convert(node: Yaml.ParsedNode | null, parentOffset: number): Located {
    if (!node) return { offset: parentOffset, value: null, size: 1 };
    const offset = node.range[0];
    if (this.#yaml.isAlias(node)) return this.#alias(node.source, offset);
    let located: Located;
    if (this.#yaml.isMap(node)) {
      located = this.#map(node);
    } else if (this.#yaml.isSeq(node)) {
      const items = node.items.map((item) => this.#convert(item, offset));
      located = { offset, value: items.map(({ value }) => value), size: sizeOf(items), items };
    } else {
      const isText = node.type !== "PLAIN" || node.tag === "!" || node.tag === "tag:yaml.org,2002:str";
      const value = isText ? node.source : plainScalar(node.source, this.#isJson);
      located = { offset, value, size: 1 + weightOf(node.source) };
    }
    if (node.anchor) this.#anchors.set(node.anchor, located);
    return located;
  }

  #alias(name: string, offset: number): Located {
    const target = this.#anchors.get(name);
    if (!target) throw this.#error(offset, "the alias has no complete anchor before it");
    this.#aliasedValues += target.size;
    if (this.#aliasedValues > MAX_ALIASED_VALUES) throw this.#error(offset, "aliases expand to too many values");
    return { ...target, offset };
  }

  #map(node: Yaml.YAMLMap.Parsed): Located {
    const members = new Map<string, Located>();
    const merged: Located[] = [];
    for (const { key, value } of node.items) {
      const { offset, value: keyValue } = this.#convert(key, node.range[0]);
      const name = this.#yaml.isScalar(key) ? key.source : keyValue;
      if (typeof name !== "string") throw this.#error(offset, "a key must be a string");
      const member = { ...this.#convert(value, offset), offset };
      // Envoy's way to give anchors a home outside the config proper.
      if (key.tag === "!ignore") continue;
      if (name === "<<" && this.#yaml.isScalar(key) && key.type === "PLAIN") merged.push(...(member.items ?? [member]));
      else if (members.has(name) && !this.#isJson) throw this.#error(offset, `the key "${name}" is given twice`);
      else members.set(name, member);
    }
    for (const source of merged) {
      if (!source.members) throw this.#error(source.offset, "only maps can be merged with <<");
      for (const [name, member] of source.members) if (!members.has(name)) members.set(name, member);
    }
    const value = Object.fromEntries(Array.from(members, ([name, member]) => [name, member.value]));
    let size = sizeOf(members.values());
    for (const name of members.keys()) size += weightOf(name);
    return { offset: node.range[0], value, size, members };
  }

  #error(offset: number, problem: string): Error {
    return new Error(`${this.#label}:${this.#lineAt(offset)}: ${problem}`);
  }

  #lineAt(offset: number): number {
    return Math.max(1, this.#lines.linePos(offset).line);
  }
}

/** Some of the parser's messages quote the text, which may be secret. */
function withoutQuotedText({ code, message }: Yaml.YAMLError): string {
  return code === "TAG_RESOLVE_FAILED" ? 'bad tag; quote a value that starts with "!"' : message.replace(/: .*$/s, "");
}

function weightOf(text: string): number {
  return Math.floor(text.length / CHARACTERS_PER_VALUE);
}

function sizeOf(children: Iterable<Located>): number {
  let size = 1;
  for (const child of children) size += child.size;
  return size;
}

function childOf(node: Located, segment: PathSegment): Located | undefined {
  // A single item may stand for a list.
  if (typeof segment === "number") return node.items ? node.items[segment] : segment === 0 ? node : undefined;
  const { members } = node;
  if (typeof segment !== "string") return members?.get(segment.key);
  const typeUrl = members?.get("@type")?.value;
  const content = typeof typeUrl === "string" && isTypedStruct(typeNameOf(typeUrl)) ? members?.get("value") : undefined;
  return (content && childOf(content, segment)) ?? members?.get(segment) ?? members?.get(camelCase(segment));
}

/**
 * Types an unquoted scalar as Envoy does. In YAML only booleans and 32-bit integers are more than text, so
 * `version: 1.10` is a string; numeric fields take numbers as text.
 */
function plainScalar(text: string, isJson: boolean): unknown {
  if (/^(|~|null|Null|NULL)$/.test(text)) return null;
  if (/^([yY]|[yY]es|YES|[tT]rue|TRUE|[oO]n|ON)$/.test(text)) return true;
  if (/^([nN]|[nN]o|NO|[fF]alse|FALSE|[oO]ff|OFF)$/.test(text)) return false;
  const [, sign, digits] = /^([+-]?)(0[xX][\da-fA-F]{1,16}|0[0-7]{0,22}|[1-9]\d{0,19})$/.exec(text) ?? [];
  if (digits === undefined) return isJson && /^-?\d+(\.\d+)?([eE][+-]?\d+)?$/.test(text) ? Number(text) : text;
  const whole = BigInt(digits.replace(/^0(?=\d)/, "0o")) * (sign === "-" ? -1n : 1n);
  const fits = isJson ? Number.isSafeInteger(Number(whole)) : whole === BigInt.asIntN(32, whole);
  return fits ? Number(whole) : String(whole);
}
