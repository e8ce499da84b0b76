import { lowerAscii, toWireText } from "./wire-text.ts";

/** Wildcards of one kind, grouped by the length of their fixed part so that a look-up tries few keys. */
class WildcardTable<Value> {
  private readonly values = new Map<string, Value>();
  private lengths: number[] = [];

  constructor(private readonly cut: (host: string, length: number) => string) {}

  add(fixed: string, value: Value): void {
    this.values.set(fixed, value);
    if (!this.lengths.includes(fixed.length)) this.lengths = [...this.lengths, fixed.length].sort((a, b) => b - a);
  }

  find(host: string): Value | undefined {
    for (const length of this.lengths) {
      // The star stands for at least one character.
      const value = length < host.length ? this.values.get(this.cut(host, length)) : undefined;
      if (value !== undefined) return value;
    }
    return undefined;
  }
}

/** Envoy's order: an exact name, the longest `*suffix`, the longest `prefix*`, then `*`. Case is ignored. */
export class DomainTable<Value> {
  private readonly domains = new Map<string, Value>();
  private readonly exact = new Map<string, Value>();
  private readonly suffixes = new WildcardTable<Value>((host, length) => host.slice(-length));
  private readonly prefixes = new WildcardTable<Value>((host, length) => host.slice(0, length));
  private fallback: Value | undefined = undefined;
  private onlyFallback = true;

  /** False if the domain is taken. */
  add(spelled: string, value: Value): boolean {
    const domain = lowerAscii(toWireText(spelled));
    if (this.domains.has(domain)) return false;
    this.domains.set(domain, value);
    this.onlyFallback &&= domain === "*";
    if (domain === "*") this.fallback = value;
    else if (domain.startsWith("*")) this.suffixes.add(domain.slice(1), value);
    else if (domain.endsWith("*")) this.prefixes.add(domain.slice(0, -1), value);
    else this.exact.set(domain, value);
    return true;
  }

  /** Each domain, as wire text in lower case, in the order of adding. */
  entries(): Iterable<[string, Value]> {
    return this.domains.entries();
  }

  find(authority: string | undefined): Value | undefined {
    if (this.onlyFallback) return this.fallback;
    if (authority === undefined) return undefined;
    const host = lowerAscii(authority);
    return this.exact.get(host) ?? this.suffixes.find(host) ?? this.prefixes.find(host) ?? this.fallback;
  }
}

export function withoutPort(authority: string): string {
  const colon = authority.lastIndexOf(":");
  return colon > authority.lastIndexOf("]") ? authority.slice(0, colon) : authority;
}
