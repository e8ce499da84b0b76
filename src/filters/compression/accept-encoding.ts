import { tokensOf, withoutParameters } from "./tokens.ts";

export interface Offer {
  readonly encoding: string;
  readonly chooseFirst: boolean;
}

/** NaN when the weight is not a number. */
function weightOf(token: string): number {
  const semicolon = token.indexOf(";");
  const equals = token.indexOf("=", semicolon);
  if (semicolon < 0 || equals < 0) return 1;
  const name = token.slice(semicolon + 1, equals).trim();
  if (name !== "q" && name !== "Q") return 1;
  const value = token.slice(equals + 1).trim();
  return value === "" ? Number.NaN : Number(value);
}

/** The offered encoding that the client weighs highest, if it prefers any to none. `offers` are in chain order. */
export function chooseEncoding(acceptEncoding: string | undefined, offers: readonly Offer[]): string | undefined {
  const wishes = tokensOf(acceptEncoding).map((token) => ({ name: withoutParameters(token), weight: weightOf(token) }));
  const allowed = offers.filter(
    ({ encoding }) => !wishes.some(({ name, weight }) => name === encoding && weight === 0),
  );
  let best: Offer | undefined;
  let bestWeight = 0;
  for (const { name, weight } of wishes) {
    const offer = allowed.find(({ encoding }) => encoding === name);
    if (offer === undefined && name !== "identity" && name !== "*") continue;
    if (weight > bestWeight || (weight === bestWeight && offer?.chooseFirst)) {
      best = name === "*" ? allowed[0] : offer;
      bestWeight = weight;
    }
  }
  return best?.encoding;
}
