// Each function takes a path without its query.

const UNRESERVED = /^[\w.~-]$/;
/** An escape; a stray `%` that unescaping its neighbours would turn into one; or a character that must be escaped. */
const ESCAPE_OR_UNSAFE = /%([0-9a-fA-F]{2})|%(?=(?:[0-9a-fA-F]|%3\d|%[46][1-6]){2})|[^\w.~!$%&'()*+,/:;=@[\]-]/g;
const NOT_PLAINLY_NORMAL = /[^\w.~!$&'()*+,/:;=@[\]-]|\/\./;

function normalizeCharacter(found: string, hex: string | undefined): string {
  if (found === "\\") return "/";
  if (hex === undefined) return `%${found.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
  const character = String.fromCharCode(Number.parseInt(hex, 16));
  return UNRESERVED.test(character) ? character : found;
}

function removeDotSegments(path: string): string {
  // Some servers drop a segment's parameters, and so read `..;x` as `..`.
  const segments = path
    .slice(1)
    .split("/")
    .map((segment) => /^(\.\.?);/.exec(segment)?.[1] ?? segment);
  const kept: string[] = [];
  for (const segment of segments) {
    if (segment === "..") kept.pop();
    else if (segment !== ".") kept.push(segment);
  }
  const last = segments.at(-1);
  if (last === "." || last === "..") kept.push("");
  return `/${kept.join("/")}`;
}

/** RFC 3986 normalization, with a backslash read as a slash. Gives nothing for a path that has no normal form. */
export function normalizePath(path: string): string | undefined {
  if (!NOT_PLAINLY_NORMAL.test(path)) return path;
  if (path.includes("%00") || path.includes("\0")) return undefined;
  return removeDotSegments(path.replace(ESCAPE_OR_UNSAFE, normalizeCharacter));
}

export function mergeSlashes(path: string): string {
  if (!path.includes("//")) return path;
  const merged = path.replace(/\/{2,}/g, "/");
  // Envoy keeps the first slash and the last, even with nothing between them.
  return merged === "/" ? "//" : merged;
}

export function unescapeSlashes(path: string): string {
  return path.includes("%") ? path.replace(/%2f/gi, "/").replace(/%5c/gi, "\\") : path;
}
