import type { FilterScope } from "../../registry/filter.ts";
import { FAILURES, type Failure } from "./failure.ts";
import { checkSignature, type KeySet } from "./key-set.ts";
import type { Provider } from "./provider.ts";
import { RemoteKeys } from "./remote-keys.ts";
import type { Token } from "./token.ts";

/** A provider's keys, and the tokens that they have lately verified. */
export class SignatureChecker {
  private readonly remote: RemoteKeys | undefined;
  /** The least recently used first. */
  private readonly verified = new Set<string>();
  private verifiedBy: KeySet | undefined = undefined;

  constructor(
    private readonly provider: Provider,
    scope: FilterScope,
  ) {
    this.remote = provider.remote && new RemoteKeys(provider.name, provider.remote, scope);
  }

  async check(text: string, token: Token): Promise<Failure | undefined> {
    const { localKeys, cache } = this.provider;
    const keys = this.remote === undefined ? localKeys : await this.remote.get();
    if (keys === undefined) return this.remote === undefined ? FAILURES.noKeys : FAILURES.fetch;
    if (cache === undefined || text.length > cache.longestToken) return checkSignature(token, keys);

    const { verified } = this;
    if (keys !== this.verifiedBy) verified.clear();
    this.verifiedBy = keys;
    const failure = verified.delete(text) ? undefined : checkSignature(token, keys);
    if (failure !== undefined) return failure;
    verified.add(text);
    const [oldest = ""] = verified;
    if (verified.size > cache.size) verified.delete(oldest);
    return undefined;
  }
}
