import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import type { EnumDescriptor, EnumSource, MessageDescriptor, MessageSource, PackageSource } from "./descriptor.ts";
import { linkMessage } from "./link-message.ts";
import { type Definitions, parseProtoSources } from "./proto-source.ts";
import type { SecretPath } from "./secret-paths.ts";

const PROTO_FOLDER = fileURLToPath(new URL("../../proto", import.meta.url));
const MAX_PACKAGE_PARTS = 16;

/** Finds types by name, reading each package from proto/ when it is first needed. */
export class TypeTable {
  /** The plug-in types that have no descriptor and come only in a TypedStruct, each with its secrets. */
  readonly jsonTypes = new Map<string, readonly SecretPath[]>();
  readonly #unread = listPackages();
  readonly #messageSources = new Map<string, MessageSource>();
  readonly #enumSources = new Map<string, EnumSource>();
  readonly #messages = new Map<string, MessageDescriptor>();

  find(typeName: string): MessageDescriptor | undefined {
    const known = this.#messages.get(typeName);
    if (known) return known;
    this.#readPackageOf(typeName);
    const source = this.#messageSources.get(typeName);
    if (!source) return undefined;
    const linked = linkMessage(typeName, source, (name) => linkEnum(this.#enumSource(name)), false);
    this.#messages.set(typeName, linked);
    return linked;
  }

  get(typeName: string): MessageDescriptor {
    const type = this.find(typeName);
    if (!type) throw new Error(`unknown message type "${typeName}"`);
    return type;
  }

  /** Adds all of the text's types or, if one is faulty or already defined, none. */
  addProto(text: string): string[] {
    const { messages, enums } = this.#parse([text]);
    for (const name of [...messages.keys(), ...enums.keys()]) {
      if (this.#kindOf(name)) throw new Error(`the type ${name} is already defined`);
    }
    const enumOf = (name: string): EnumDescriptor => linkEnum(enums.get(name) ?? this.#enumSource(name));
    const linked = Array.from(messages, ([name, source]) => linkMessage(name, source, enumOf, true));
    this.#add({ messages, enums });
    for (const type of linked) this.#messages.set(type.name, type);
    return [...messages.keys()];
  }

  /** Reads every package. */
  messageNames(): string[] {
    for (const name of this.#unread.keys()) this.#readPackage(name);
    return [...this.#messageSources.keys()].sort();
  }

  #enumSource(typeName: string): EnumSource {
    this.#readPackageOf(typeName);
    const source = this.#enumSources.get(typeName);
    if (!source) throw new Error(`unknown enum type "${typeName}"`);
    return source;
  }

  #kindOf(typeName: string): "message" | "enum" | undefined {
    this.#readPackageOf(typeName);
    if (this.#messageSources.has(typeName)) return "message";
    return this.#enumSources.has(typeName) ? "enum" : undefined;
  }

  #readPackageOf(typeName: string): void {
    let prefix = "";
    for (const part of typeName.split(".", MAX_PACKAGE_PARTS)) {
      this.#readPackage(prefix + part);
      prefix += `${part}.`;
    }
  }

  #readPackage(name: string): void {
    const files = this.#unread.get(name);
    if (!files) return;
    const texts = files.map((file) => readFileSync(file, "utf8"));
    this.#unread.delete(name);
    if (files[0]?.endsWith(".proto")) {
      this.#add(this.#parse(texts));
      return;
    }
    const { messages, enums }: PackageSource = JSON.parse(texts.join(""));
    for (const [type, source] of Object.entries(messages)) this.#messageSources.set(`${name}.${type}`, source);
    for (const [type, source] of Object.entries(enums)) this.#enumSources.set(`${name}.${type}`, source);
  }

  #parse(texts: readonly string[]): Definitions {
    return parseProtoSources(texts, (name) => this.#kindOf(name));
  }

  #add({ messages, enums }: Definitions): void {
    for (const [name, source] of messages) this.#messageSources.set(name, source);
    for (const [name, source] of enums) this.#enumSources.set(name, source);
  }
}

/** Listing the files up front means that a type name from config never becomes part of a path. */
function listPackages(): Map<string, string[]> {
  const packages = new Map<string, string[]>();
  const generated = join(PROTO_FOLDER, "generated");
  for (const file of readdirSync(generated)) {
    if (file.endsWith(".json")) packages.set(file.slice(0, -".json".length), [generated + sep + file]);
  }
  const own = join(PROTO_FOLDER, "nuncio");
  for (const file of readdirSync(own, { recursive: true, encoding: "utf8" }).sort()) {
    if (!file.endsWith(".proto")) continue;
    const name = dirname(join("nuncio", file)).replaceAll(sep, ".");
    packages.set(name, [...(packages.get(name) ?? []), join(own, file)]);
  }
  return packages;
}

function linkEnum(source: EnumSource): EnumDescriptor {
  // Reversed, so that the first of several aliases names the number.
  return { numbers: new Map(source), names: new Map(source.toReversed().map(([name, number]) => [number, name])) };
}
