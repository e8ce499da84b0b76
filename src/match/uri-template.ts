import type { FieldPath } from "../schema/field-path.ts";
import { compileRegex, type Regex } from "./regex.ts";

/** The body of a character class: what a path segment may hold. */
const SEGMENT = "a-zA-Z0-9*._~%!$&'()+,;:@=\\-";
const LITERAL = /^[\w*.~%!$&'()+,;:@=-]+$/;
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
    this.prefix = template.split(/[^/]?\*|\{/, 1)[0] ?? "";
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
    // A star is a wildcard only at the start of a segment.
    const stars = /^\*\*?/.exec(text)?.[0];
    if (stars !== undefined) {
      if (text.startsWith("***")) throw at.error("a wildcard has one star or two");
      if (stars !== text && !last) throw at.error("only the last segment may have text after a wildcard");
      return this.glob(stars, at) + optionalLiteral(text.slice(stars.length), at);
    }
    const open = text.indexOf("{");
    const close = text.indexOf("}");
    if (open < 0 || close < open) return literal(text, at);
    if (open > 0 && text.includes("/")) throw at.error("a variable that follows text must stay within its segment");
    const variable = this.variable(text.slice(open + 1, close), at);
    return optionalLiteral(text.slice(0, open), at) + variable + optionalLiteral(text.slice(close + 1), at);
  }

  private variable(text: string, at: FieldPath): string {
    const equals = text.indexOf("=");
    const name = equals < 0 ? text : text.slice(0, equals);
    if (!VARIABLE_NAME.test(name)) throw at.error("a variable's name is a letter and up to 15 letters, digits or _");
    if (this.variables.includes(name)) throw at.error(`the variable "${name}" appears twice`);
    if (this.variables.push(name) > MAX_VARIABLES) throw at.error(`has more than ${MAX_VARIABLES} variables`);
    const parts = equals < 0 ? ["*"] : text.slice(equals + 1).split("/");
    return `(${parts.map((part) => (part.startsWith("*") ? this.glob(part, at) : literal(part, at))).join("/")})`;
  }

  private glob(stars: string, at: FieldPath): string {
    if (stars !== "*" && stars !== "**") throw at.error("a wildcard in a variable must be a whole segment");
    if (this.sawDoubleStar) throw at.error("** must be the last wildcard or variable");
    this.sawDoubleStar = stars === "**";
    return this.sawDoubleStar ? `[${SEGMENT}/]*` : `[${SEGMENT}]+`;
  }
}

function literal(text: string, at: FieldPath): string {
  if (!LITERAL.test(text)) throw at.error("has an empty segment, or a character that is not allowed");
  if (text.includes("**")) throw at.error("** must start its segment");
  // As in Envoy, a star in text is left to repeat what is before it.
  return text.replace(/[$()+.]/g, "\\$&");
}

function optionalLiteral(text: string, at: FieldPath): string {
  return text === "" ? "" : literal(text, at);
}
