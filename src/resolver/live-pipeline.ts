import type { Placement } from "../registry/filter.ts";
import type { FilterConfig } from "../registry/filter-registry.ts";
import type { FilterList } from "../resources/filter-list.ts";
import type { RouterConfig } from "../resources/router-config.ts";
import type { Resource } from "../xds/resource.ts";
import type { ChainLayout } from "./chain-layout.ts";
import { LiveChain } from "./live-chain.ts";
import type { ResolverContext } from "./resolver-context.ts";

/** A chain of request filters, the router that ends it, and that router's attempt filters. */
export interface Pipeline {
  readonly requestChain: ChainLayout;
  /** Absent when the chain does not end in the router. */
  readonly router: RouterConfig | undefined;
  readonly attemptChain: ChainLayout | undefined;
}

/** Follows the ECDS resources of one pipeline. */
export class LivePipeline {
  private readonly requestChain: LiveChain;
  private attemptChain: LiveChain | undefined = undefined;

  /** `onChange` is not called before the constructor returns. */
  constructor(
    filters: FilterList,
    private readonly owner: string,
    private readonly context: ResolverContext,
    private readonly onChange: () => void,
  ) {
    this.requestChain = new LiveChain(filters, owner, context, onChange);
  }

  /** Gives nothing while a discovered filter is warming. */
  resolve(): Pipeline | undefined {
    const requestChain = this.requestChain.layout;
    if (requestChain === undefined) return undefined;
    const router = requestChain.terminal?.config as RouterConfig | undefined;
    this.followAttemptFilters(router);
    if (this.attemptChain !== undefined && this.attemptChain.layout === undefined) return undefined;
    return Object.freeze({ requestChain, router, attemptChain: this.attemptChain?.layout });
  }

  discoveredFilters(placement: Placement): Resource<FilterConfig>[] {
    return [...((placement === "request" ? this.requestChain : this.attemptChain)?.discovered.values() ?? [])];
  }

  retire(): void {
    this.requestChain.retire();
    this.attemptChain?.retire();
  }

  cancel(): void {
    this.requestChain.cancel();
    this.attemptChain?.cancel();
  }

  /** The router may itself come from ECDS, and bring another list of attempt filters with it. */
  private followAttemptFilters(router: RouterConfig | undefined): void {
    const list = router?.attemptFilters;
    const previous = this.attemptChain;
    if (list === previous?.list) return;
    this.attemptChain = list && new LiveChain(list, this.owner, this.context, this.onChange);
    previous?.cancel();
  }
}
