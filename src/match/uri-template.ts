import type { FieldPath } from "../schema/field-path.ts";
import { compileRegex, type Regex } from "./regex.ts";

/** The body of a character class: what a path segment may hold, but for `*`. */
const SEGMENT = "a-zA-Z0-9._~%!$&'()+,;:@=\\-";
const LITERAL = /^[\w.~%!$&'()+,;:@=-]+$/;
const VARIABLE_NAME = /^[a-zA-Z]\w{0,15}$/;
const MAX_VARIABLES = 5;

/** A path pattern such as `/videos/{id}/{rest=**}.ts`. */
export class UriTemplate {
  /** What every matching path starts with. */
  readonly prefix: string;
  readonly regex: Regex;
  private readonly variables: string[] = [];
  private sawDoubleStar = false;

  constructor(template: string, at: FieldPath) {
    if (!template.startsWith("/")) throw at.error("must start with /");
    // A slash between braces belongs to a variable.
    const segments = template.match(/\/(?:\{[^{}]*\}|[^/])*/g) ?? [];
    const patterns = segments.map((segment, index) =>
      this.segment(segment.slice(1), index === segments.length - 1, at),
    );
    this.prefix = template.split(/[*{]/, 1)[0] ?? "";
    this.regex = compileRegex(`^/${patterns.join("/")}$`, at);
  }

  /** Compiles a template such as `/{rest}/{id}` into a rewrite of the paths that this one matches. */
  rewriter(template: string, at: FieldPath): (path: string) => string {
    if (!template.startsWith("/")) throw at.error("must start with /");
    if (template.includes("//")) throw at.error("must not have an empty segment");
    const parts = template.split(/\{([^{}]*)\}/).map((part, index) => {
      if (index % 2 === 0) {
        if (part !== "" && !LITERAL.test(part.replaceAll("/", "_")))
          throw at.error("has a character that is not allowed");
        return part;
      }
      const group = this.variables.indexOf(part) + 1;
      if (group === 0) throw at.error(`the variable "${part}" is not in the route's path_template`);
      return `\\${group}`;
    });
    const substitution = parts.join("");
    return (path) => this.regex.replaceAll(path, substitution);
  }

  private segment(text: string, last: boolean, at: FieldPath): string {
    if (text === "" && last) return "";
    const operator = /^(?:\*\*?|\{[^{}]*\})/.exec(text)?.[0];
    if (operator === undefined) return literal(text, at);
    const pattern = operator.startsWith("{") ? this.variable(operator.slice(1, -1), at) : this.glob(operator, at);
    if (operator === text) return pattern;
    if (!last) throw at.error("only the last segment may have text after a wildcard or variable");
    return pattern + literal(text.slice(operator.length), at);
  }

  private variable(text: string, at: FieldPath): string {
    const equals = text.indexOf("=");
    const name = equals < 0 ? text : text.slice(0, equals);
    if (!VARIABLE_NAME.test(name)) throw at.error("a variable's name is a letter and up to 15 letters, digits or _");
    if (this.variables.includes(name)) throw at.error(`the variable "${name}" appears twice`);
    if (this.variables.push(name) > MAX_VARIABLES) throw at.error(`has more than ${MAX_VARIABLES} variables`);
    const parts = equals < 0 ? ["*"] : text.slice(equals + 1).split("/");
    return `(${parts.map((part) => (part === "*" || part === "**" ? this.glob(part, at) : literal(part, at))).join("/")})`;
  }

  private glob(stars: string, at: FieldPath): string {
    if (this.sawDoubleStar) throw at.error("** must be the last wildcard or variable");
    this.sawDoubleStar = stars === "**";
    return this.sawDoubleStar ? `[${SEGMENT}*/]*` : `[${SEGMENT}*]+`;
  }
}

function literal(text: string, at: FieldPath): string {
  if (!LITERAL.test(text)) throw at.error("has an empty segment, or a character that is not allowed");
  return text.replace(/[$()+.]/g, "\\$&");
}
