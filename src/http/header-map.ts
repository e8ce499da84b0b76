/** Gives the form in which HTTP/1.1 sends a name, from its lower case. */
export type Spelling = (name: string) => string;

/**
 * Header fields in wire order. Names are lower case and values are latin1, so bytes pass through unchanged.
 * A flat array beats a Map at the sizes that headers have, and copies in one step.
 */
export class HeaderMap {
  /** Name, value, name, value. Codecs read and fill it directly. */
  readonly fields: string[];
  /** Set when the connection that the fields came from preserves case. */
  spelling: Spelling | undefined = undefined;

  constructor(fields: string[] = []) {
    this.fields = fields;
  }

  get size(): number {
    return this.fields.length / 2;
  }

  has(name: string): boolean {
    return this.find(name, 0) >= 0;
  }

  /** Every value of the header, joined with commas. */
  get(name: string): string | undefined {
    let at = this.find(name, 0);
    if (at < 0) return undefined;
    let value = this.fields[at + 1] as string;
    for (at = this.find(name, at + 2); at >= 0; at = this.find(name, at + 2)) value += `,${this.fields[at + 1]}`;
    return value;
  }

  first(name: string): string | undefined {
    const at = this.find(name, 0);
    return at < 0 ? undefined : this.fields[at + 1];
  }

  all(name: string): string[] {
    const values: string[] = [];
    for (let at = this.find(name, 0); at >= 0; at = this.find(name, at + 2)) values.push(this.fields[at + 1] as string);
    return values;
  }

  set(name: string, value: string): void {
    const at = this.find(name, 0);
    if (at < 0) {
      this.fields.push(name, value);
      return;
    }
    this.fields[at + 1] = value;
    this.deleteFrom(name, at + 2);
  }

  /** Adds another field, after any that have the same name. */
  append(name: string, value: string): void {
    this.fields.push(name, value);
  }

  delete(name: string): void {
    this.deleteFrom(name, 0);
  }

  deleteIf(unwanted: (name: string, value: string) => boolean): void {
    const { fields } = this;
    let kept = 0;
    for (let at = 0; at < fields.length; at += 2) {
      const name = fields[at] as string;
      const value = fields[at + 1] as string;
      if (unwanted(name, value)) continue;
      fields[kept++] = name;
      fields[kept++] = value;
    }
    if (kept < fields.length) fields.length = kept;
  }

  clone(): HeaderMap {
    const copy = new HeaderMap(this.fields.slice());
    copy.spelling = this.spelling;
    return copy;
  }

  *[Symbol.iterator](): IterableIterator<[name: string, value: string]> {
    for (let at = 0; at < this.fields.length; at += 2) yield [this.fields[at] as string, this.fields[at + 1] as string];
  }

  private find(name: string, from: number): number {
    const { fields } = this;
    for (let at = from; at < fields.length; at += 2) if (fields[at] === name) return at;
    return -1;
  }

  private deleteFrom(name: string, from: number): void {
    for (let at = this.find(name, from); at >= 0; at = this.find(name, at)) this.fields.splice(at, 2);
  }
}
