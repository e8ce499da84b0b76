import type { RequestHead } from "../../http/head.ts";
import type { Json, JsonObject } from "../../schema/message.ts";
import { claimText } from "./claim-headers.ts";
import { FAILURES, Failure } from "./failure.ts";
import type { Place } from "./places.ts";
import { checkClaims, type Provider } from "./provider.ts";
import type { SignatureChecker } from "./signature-checker.ts";
import { parseToken, type Token } from "./token.ts";

export type Checkers = ReadonlyMap<Provider, SignatureChecker>;

/** The tokens that one requirement looks at. */
export interface Search {
  readonly places: readonly Place[];
  /** Headers that its providers write. As in Envoy, what an earlier requirement put in them is dropped. */
  readonly clears: ReadonlySet<string>;
  /** Undefined if no provider takes this issuer's tokens from this place. */
  providerOf(issuer: string, place: Place): Provider | undefined;
  /** Present if the requirement names one. */
  readonly provider?: Provider;
  /** In place of the provider's. */
  readonly audiences?: ReadonlySet<string> | undefined;
  /** Whether the other tokens are still checked once one has failed. */
  readonly exhaustive: boolean;
}

/** The checking of one request's tokens, and what it yields for later filters. */
export class Verification {
  readonly metadata = new Map<string, JsonObject>();
  needsRematch = false;

  constructor(
    private readonly head: RequestHead,
    private readonly checkers: Checkers,
    private readonly nowMs: number,
  ) {}

  /** There must be a token, and all must be good: the upstream could read any of them. */
  async check(search: Search): Promise<Failure | undefined> {
    for (const name of search.clears) this.head.headers.delete(name);
    const found = search.places.flatMap((place) => {
      const text = place.read(this.head);
      return text === undefined ? [] : { place, text };
    });
    if (found.length === 0) return this.fail(FAILURES.missing, undefined);
    let failure: Failure | undefined;
    for (const { place, text } of found) {
      failure = (await this.checkToken(text, place, search)) ?? failure;
      if (failure !== undefined && !search.exhaustive) break;
    }
    return failure;
  }

  private async checkToken(text: string, place: Place, search: Search): Promise<Failure | undefined> {
    const token = parseToken(text);
    if (token instanceof Failure) return this.fail(token, search.provider);
    const provider = search.providerOf(token.issuer, place);
    const checker = provider && this.checkers.get(provider);
    if (provider === undefined || checker === undefined) return this.fail(FAILURES.unknownIssuer, search.provider);
    const failure =
      checkClaims(token, provider, search.audiences ?? provider.audiences, this.nowMs) ??
      (await checker.check(text, token));
    if (failure !== undefined) return this.fail(failure, provider);
    this.passOn(token, provider);
    if (!provider.forwardsToken) place.remove(this.head);
    return undefined;
  }

  private fail(failure: Failure, provider: Provider | undefined): Failure {
    const [only] = this.checkers.size === 1 ? this.checkers.keys() : [];
    const key = (provider ?? only)?.failureKey;
    if (key) this.metadata.set(key, { code: failure.code, message: failure.message });
    return failure;
  }

  private passOn({ header, payload, encodedPayload }: Token, provider: Provider): void {
    const { headers } = this.head;
    if (provider.payloadHeader !== undefined) {
      const length = provider.padsPayload ? Math.ceil(encodedPayload.length / 4) * 4 : 0;
      headers.append(provider.payloadHeader, encodedPayload.padEnd(length, "="));
    }
    for (const { header: name, path } of provider.claimHeaders) {
      const text = claimText(payload, path);
      if (text === undefined) continue;
      headers.append(name, text);
      this.needsRematch ||= provider.rematches;
    }
    if (provider.headerKey !== "") this.metadata.set(provider.headerKey, header);
    if (provider.payloadKey === "") return;
    this.metadata.set(provider.payloadKey, splitClaims(payload, provider.spaceDelimitedClaims));
    this.needsRematch ||= provider.rematches;
  }
}

function splitClaims(payload: JsonObject, names: readonly string[]): JsonObject {
  if (names.length === 0) return payload;
  const split = (name: string, value: Json): Json =>
    typeof value === "string" && names.includes(name) ? value.split(" ").filter((word) => word !== "") : value;
  return Object.fromEntries(Object.entries(payload).map(([name, value]) => [name, split(name, value)]));
}
