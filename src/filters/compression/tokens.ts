import type { HeaderMap } from "../../http/header-map.ts";

/** The items of a comma-separated header, trimmed. */
export function tokensOf(value: string | undefined): string[] {
  if (value === undefined) return [];
  return value
    .split(",")
    .map((token) => token.trim())
    .filter((token) => token !== "");
}

export function withoutParameters(token: string): string {
  const semicolon = token.indexOf(";");
  return (semicolon < 0 ? token : token.slice(0, semicolon)).trim();
}

export function forbidsTransform(headers: HeaderMap): boolean {
  return tokensOf(headers.get("cache-control")?.toLowerCase()).includes("no-transform");
}
