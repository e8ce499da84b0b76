import type { Timer } from "../http/clock.ts";
import type { FilterConfig } from "../registry/filter-registry.ts";
import {
  discoveryMismatch,
  type FilterDiscovery,
  type FilterEntry,
  type FilterList,
} from "../resources/filter-list.ts";
import { ConfigError } from "../schema/config-error.ts";
import type { Resource } from "../xds/resource.ts";
import type { Watch } from "../xds/watch.ts";
import { ChainLayout } from "./chain-layout.ts";
import { LiveFilterSecrets } from "./live-filter-secrets.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** The update that drops a filter from its list travels apart from the removal of its config, and may come second. */
const REMOVAL_GRACE_MS = 1_000;

/** Follows the ECDS resources of one filter list. */
export class LiveChain {
  /** Absent while a discovered filter or a filter's secret is warming. */
  layout: ChainLayout | undefined = undefined;
  readonly discovered = new Map<FilterEntry, Resource<FilterConfig>>();
  private readonly awaited = new Set<FilterEntry>();
  private readonly watches: Watch[] = [];
  private readonly removals = new Map<FilterEntry, Timer>();
  private readonly secrets: LiveFilterSecrets;
  /** Configs that the layout still runs while their successors wait for secrets. */
  private readonly replaced: (Resource<FilterConfig> | undefined)[] = [];
  private retired = false;
  private cancelled = false;
  private onChange: (() => void) | undefined = undefined;

  /** `onChange` is not called before the constructor returns. */
  constructor(
    readonly list: FilterList,
    private readonly owner: string,
    private readonly context: ResolverContext,
    onChange: () => void,
  ) {
    for (const { filter } of list.entries) filter?.lifetime.share();
    this.secrets = new LiveFilterSecrets(owner, context, () => this.layOut());
    for (const entry of list.entries) if (entry.discovery?.warms) this.awaited.add(entry);
    for (const entry of list.entries) if (entry.discovery !== undefined) this.watch(entry, entry.discovery);
    this.layOut();
    this.onChange = onChange;
  }

  /** The chain is on its way out. It keeps the configs that it has until fitting ones replace them, and rejects none. */
  retire(): void {
    this.retired = true;
    for (const timer of this.removals.values()) timer.cancel();
  }

  /** Stops following updates. The layout stays usable. */
  freeze(): void {
    this.retire();
    this.secrets.cancel();
    for (const watch of this.watches) watch.cancel();
  }

  cancel(): void {
    if (this.cancelled) return;
    this.cancelled = true;
    this.freeze();
    this.releaseReplaced();
    for (const { filter } of this.list.entries) filter?.lifetime.release();
    for (const { lifetime } of this.discovered.values()) lifetime?.release();
  }

  private watch(entry: FilterEntry, discovery: FilterDiscovery): void {
    const { extensionConfigType, services } = this.context;
    const refusal = ({ name, value }: Resource<FilterConfig>): ConfigError | undefined => {
      const problem = discoveryMismatch(value, discovery);
      if (problem === undefined) return undefined;
      return new ConfigError({ kind: "TypedExtensionConfig", name }, ["typed_config"], `${problem}, in ${this.owner}`);
    };
    const settle = (resource: Resource<FilterConfig> | undefined): void => {
      this.removals.get(entry)?.cancel();
      this.replaced.push(this.discovered.get(entry));
      resource?.lifetime?.share();
      if (resource === undefined) this.discovered.delete(entry);
      else this.discovered.set(entry, resource);
      this.awaited.delete(entry);
      this.layOut();
    };
    const watch = this.context.xdsFor(this.owner).watch(extensionConfigType, entry.name, discovery.source, {
      admit: (resource): void => {
        const error = refusal(resource);
        if (error !== undefined && !this.retired) throw error;
      },
      onResource: (resource): void => {
        // A config that was accepted for other chains, before this one existed, may not fit it.
        const error = refusal(resource);
        if (error !== undefined && this.retired && !this.awaited.has(entry)) return;
        if (error !== undefined) services.log.warn(`${error.message}; the filter's default is used`);
        settle(error === undefined ? resource : undefined);
      },
      onAbsent: (reason): void => {
        const fallBack = (): void => {
          if (entry.filter === undefined) {
            services.log.warn(`${this.owner}: filter "${entry.name}" has no config (${reason}); its requests get 500`);
          }
          settle(undefined);
        };
        if (!this.discovered.has(entry)) fallBack();
        else if (reason === "removed" && !this.retired) {
          this.removals.set(entry, services.clock.after(REMOVAL_GRACE_MS, fallBack));
        }
      },
    });
    this.watches.push(watch);
  }

  private layOut(): void {
    const filters = this.list.entries.map((entry) => this.discovered.get(entry)?.value ?? entry.filter);
    if (!this.secrets.follow(filters) || this.awaited.size > 0) return;
    this.layout = new ChainLayout(
      this.list.entries.map((entry) => ({
        name: entry.name,
        disabled: entry.disabled,
        filter: this.discovered.get(entry)?.value ?? entry.filter,
        discovery: entry.discovery && { version: this.discovered.get(entry)?.version },
      })),
    );
    this.onChange?.();
    this.releaseReplaced();
  }

  private releaseReplaced(): void {
    for (const resource of this.replaced.splice(0)) resource?.lifetime?.release();
  }
}
