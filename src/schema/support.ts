import type { Message, TypeName } from "./message.ts";

/** What a parser does with the fields of the types it reads. A field that is in neither class is refused. */
export type SupportTable = {
  readonly [N in TypeName]?: Readonly<{
    /** "all" means every field that is not inert. */
    implemented: readonly (keyof Message<N>)[] | "all";
    /** Fields that are accepted but have no effect, each with the reason. */
    inert?: { readonly [F in keyof Message<N>]?: string };
    /** What to add to the refusal of a field, where there is a way around it. */
    advice?: { readonly [F in keyof Message<N>]?: string };
  }>;
};

export type TypeSupport = Readonly<{
  implemented: ReadonlySet<string> | "all";
  inert: ReadonlyMap<string, string>;
  advice: ReadonlyMap<string, string>;
}>;

type Texts = Record<string, string>;

type Declarations = Readonly<
  Record<string, { implemented: readonly string[] | "all"; inert?: Texts; advice?: Texts } | undefined>
>;

export class Support {
  readonly #types = new Map<string, TypeSupport>();

  constructor(tables: Iterable<SupportTable>) {
    for (const table of new Set<unknown>(tables)) {
      for (const [typeName, declared] of Object.entries(table as Declarations)) {
        if (!declared) continue;
        const { implemented, inert = {}, advice = {} } = declared;
        const added: TypeSupport = {
          implemented: implemented === "all" ? "all" : new Set(implemented),
          inert: new Map(Object.entries(inert)),
          advice: new Map(Object.entries(advice)),
        };
        const earlier = this.#types.get(typeName);
        this.#types.set(typeName, earlier === undefined ? added : merge(typeName, earlier, added));
      }
    }
  }

  of(typeName: string): TypeSupport | undefined {
    return this.#types.get(typeName);
  }

  /** In order of type name. */
  entries(): [typeName: string, support: TypeSupport][] {
    return [...this.#types].sort(([a], [b]) => (a < b ? -1 : 1));
  }
}

/** Several parsers may each read a part of one message, but a field is declared in one place. */
function merge(typeName: string, a: TypeSupport, b: TypeSupport): TypeSupport {
  if (a.implemented === "all" || b.implemented === "all")
    throw new Error(`${typeName} is declared in two support tables`);
  const fields = [...a.implemented, ...a.inert.keys(), ...b.implemented, ...b.inert.keys()];
  const twice = fields.find((field, index) => fields.indexOf(field) < index);
  if (twice !== undefined) throw new Error(`${typeName}.${twice} is declared in two support tables`);
  return {
    implemented: new Set([...a.implemented, ...b.implemented]),
    inert: new Map([...a.inert, ...b.inert]),
    advice: new Map([...a.advice, ...b.advice]),
  };
}
