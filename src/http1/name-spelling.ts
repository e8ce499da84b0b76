import type { Spelling } from "../http/header-map.ts";

const WORD_START = /(?<![a-z0-9])[a-z]/g;

export function inProperCase(name: string): string {
  return name.replace(WORD_START, (letter) => letter.toUpperCase());
}

export function inLowerCase(name: string): string {
  return name;
}

/** A name is spelled as it was first sent, and by `others` if it was not sent. */
export function asSent(sentNames: readonly string[], others: Spelling): Spelling {
  const sent = new Map(sentNames.toReversed().map((name) => [name.toLowerCase(), name]));
  return (name) => sent.get(name) ?? others(name);
}
