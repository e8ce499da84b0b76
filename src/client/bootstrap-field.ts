import { ConfigError, type PathSegment } from "../schema/config-error.ts";
import type { ConfigDocument } from "../schema/config-file.ts";

type Origin = Readonly<{ document: ConfigDocument; warnings: string[] }>;

export function isObject(value: unknown): value is Readonly<Record<string, unknown>> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** A value in a gRPC bootstrap, which is JSON without a schema. As in proto JSON, null is the same as absent. */
export class BootstrapField {
  constructor(
    readonly value: unknown,
    private readonly origin: Origin,
    private readonly path: readonly PathSegment[] = [],
  ) {}

  get isSet(): boolean {
    return this.value !== undefined && this.value !== null;
  }

  field(name: string): BootstrapField {
    const object = this.object();
    return this.child(Object.hasOwn(object, name) ? object[name] : undefined, name);
  }

  entries(): [string, BootstrapField][] {
    return Object.entries(this.object()).map(([key, value]) => [key, this.child(value, { key })]);
  }

  items(): BootstrapField[] {
    if (!this.isSet) return [];
    if (!Array.isArray(this.value)) throw this.error("must be a list");
    return this.value.map((item, index) => this.child(item, index));
  }

  text(): string | undefined {
    if (!this.isSet) return undefined;
    if (typeof this.value !== "string") throw this.error("must be a string");
    return this.value || undefined;
  }

  requiredText(): string {
    const text = this.text();
    if (text === undefined) throw this.error("is required");
    return text;
  }

  /** gRPC's format has its readers pass over fields that they do not know. */
  warnOfOthers(known: readonly string[]): void {
    for (const name of Object.keys(this.object())) {
      const field = this.field(name);
      if (field.isSet && !known.includes(name)) field.warn("is ignored: Nuncio does not use this field");
    }
  }

  error(problem: string): Error {
    return this.origin.document.explain(new ConfigError({ kind: "Bootstrap", name: "" }, this.path, problem));
  }

  warn(text: string): void {
    this.origin.warnings.push(this.error(text).message);
  }

  private object(): Readonly<Record<string, unknown>> {
    if (!this.isSet) return {};
    if (!isObject(this.value)) throw this.error("must be an object");
    return this.value;
  }

  private child(value: unknown, segment: PathSegment): BootstrapField {
    return new BootstrapField(value, this.origin, [...this.path, segment]);
  }
}
