/** The parameters of a path's query string, in order and still percent-encoded. A bare name has an empty value. */
export function splitQuery(path: string): [name: string, value: string][] {
  const start = path.indexOf("?");
  if (start < 0) return [];
  const parameters = path.slice(start + 1).split("&");
  if (parameters.at(-1) === "") parameters.pop();
  return parameters.map((parameter) => {
    const equals = parameter.indexOf("=");
    return equals < 0 ? [parameter, ""] : [parameter.slice(0, equals), parameter.slice(equals + 1)];
  });
}

/** From wire text to wire text. A malformed escape stays as it is. */
export function percentDecode(text: string): string {
  return text.replace(/%([0-9a-fA-F]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

export function percentEncode(text: string): string {
  return text.replace(/[^\w*.-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`);
}

/** The value of the first parameter with this name, still percent-encoded. */
export function findQueryParameter(path: string, name: string): string | undefined {
  if (name.includes("=") || name.includes("&")) return undefined;
  for (let start = path.indexOf("?") + 1; start > 0; start = path.indexOf("&", start) + 1) {
    if (!path.startsWith(name, start)) continue;
    const after = start + name.length;
    if (after === path.length || path[after] === "&") return "";
    if (path[after] !== "=") continue;
    const end = path.indexOf("&", after);
    return path.slice(after + 1, end < 0 ? path.length : end);
  }
  return undefined;
}

/** Without its query string and fragment. */
export function barePath(path: string): string {
  const query = path.indexOf("?");
  const fragment = path.indexOf("#");
  const end = fragment >= 0 && (query < 0 || fragment < query) ? fragment : query;
  return end < 0 ? path : path.slice(0, end);
}
