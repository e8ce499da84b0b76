import type { HeaderMap } from "../http/header-map.ts";

/** The value of the first cookie with this name, without its quotes. */
export function findCookie(headers: HeaderMap, name: string): string | undefined {
  const start = `${name}=`;
  for (const line of headers.all("cookie")) {
    for (const pair of line.split(";")) {
      let from = 0;
      while (pair[from] === " ") from++;
      if (!pair.startsWith(start, from)) continue;
      const value = pair.slice(from + start.length);
      return value.length >= 2 && value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value;
    }
  }
  return undefined;
}
