import type { FilterConfig } from "../registry/filter-registry.ts";
import { GenericSecret } from "../resources/generic-secret.ts";
import { type Secret, secretType } from "../resources/secret.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { Watch } from "../xds/watch.ts";
import type { ResolverContext } from "./resolver-context.ts";

const MISFIT = "must hold a generic_secret";

/** Keeps the secrets of one chain's filters up with their sources. */
export class LiveFilterSecrets {
  private readonly watches = new Map<GenericSecret, Watch | undefined>();
  private readonly awaited = new Set<GenericSecret>();
  private subscribing = false;

  constructor(
    private readonly owner: string,
    private readonly context: ResolverContext,
    private readonly onSettled: () => void,
  ) {}

  /** Whether each secret of these filters is here, or the wait for it is over. If not, `onSettled` will be called. */
  follow(filters: readonly (FilterConfig | undefined)[]): boolean {
    const named = filters.flatMap((filter) => filter?.definition.secrets?.(filter.config) ?? []);
    const wanted = new Set(named.filter((secret) => secret instanceof GenericSecret));
    this.subscribing = true;
    for (const secret of wanted) if (!this.watches.has(secret)) this.watches.set(secret, this.watch(secret));
    this.subscribing = false;
    for (const [secret, watch] of this.watches) {
      if (wanted.has(secret)) continue;
      watch?.cancel();
      this.watches.delete(secret);
      this.awaited.delete(secret);
    }
    return this.awaited.size === 0;
  }

  cancel(): void {
    this.follow([]);
  }

  private watch(secret: GenericSecret): Watch | undefined {
    const { name, source } = secret.reference;
    const { secrets, services } = this.context;
    if (source === undefined) {
      const found = secrets.getStatic(name);
      if (found) this.take(secret, found);
      else services.log.warn(`${this.owner}: the secret "${name}" is not among static_resources.secrets`);
      return undefined;
    }
    this.awaited.add(secret);
    let files: Watch | undefined;
    const watch = this.context.xdsFor(this.owner).watch(secretType, name, source, {
      admit: ({ value }): void => {
        if (value.generic === undefined) throw new ConfigError({ kind: "Secret", name }, [], MISFIT);
      },
      onResource: (resource): void => {
        files?.cancel();
        files = secrets.follow(resource, (content) => this.take(secret, content));
        this.settle(secret);
      },
      // As with certificates, a secret that is withdrawn stays in use.
      onAbsent: (): void => this.settle(secret),
    });
    return {
      cancel(): void {
        files?.cancel();
        watch.cancel();
      },
    };
  }

  private take(secret: GenericSecret, { generic }: Secret): void {
    if (generic !== undefined) secret.value = generic;
    else this.context.services.log.warn(`${this.owner}: the secret "${secret.reference.name}" ${MISFIT}`);
  }

  private settle(secret: GenericSecret): void {
    if (this.awaited.delete(secret) && this.awaited.size === 0 && !this.subscribing) this.onSettled();
  }
}
