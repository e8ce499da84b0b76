import type { HeaderMap } from "../http/header-map.ts";
import type { StringMatcher } from "../match/string-matcher.ts";

const NO_TOKENS: readonly string[] = Object.freeze([]);
const MOST_OPTIONS = 9;
const LONGEST_TE = 255;
/** A client that could remove these could hide what an earlier proxy said about it. */
const PROTECTED: ReadonlySet<string> = new Set(["x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "host"]);

export function tokensOf(list: string | undefined): readonly string[] {
  if (list === undefined) return NO_TOKENS;
  return list
    .toLowerCase()
    .split(",")
    .map((token) => token.trim())
    .filter((token) => token !== "");
}

/** Drops the headers that `connection` names (RFC 9110, 7.6.1). False if it names too many, or one that it may not. */
export function dropNominatedHeaders(headers: HeaderMap): boolean {
  const connection = headers.first("connection");
  if (connection === undefined || connection === "keep-alive") return true;
  const options = tokensOf(connection);
  if (options.length > MOST_OPTIONS) return false;
  for (const name of options) {
    if (PROTECTED.has(name) || name.startsWith(":")) return false;
    if (name !== "te") headers.delete(name);
    else if ((headers.first("te")?.length ?? 0) > LONGEST_TE) return false;
  }
  return true;
}

/** `trailers` is the one value of `te` that means something past this hop. */
export function keepOnlyTrailers(headers: HeaderMap): void {
  const te = headers.first("te");
  if (te === undefined) return;
  if (te.split(",").some((token) => token.trim() === "trailers")) headers.set("te", "trailers");
  else headers.delete("te");
}

/** What is left of an `upgrade` header to act on. An offer of cleartext HTTP/2 is declined by answering in HTTP/1.1. */
export function wantedUpgrades(
  offer: string,
  { ignoredUpgrades }: Readonly<{ ignoredUpgrades: readonly StringMatcher[] }>,
): string {
  if (offer.toLowerCase() === "h2c") return "";
  if (ignoredUpgrades.length === 0) return offer;
  const offered = offer.split(",").map((token) => token.trim());
  return offered.filter((token) => !ignoredUpgrades.some((matches) => matches(token))).join(",");
}
