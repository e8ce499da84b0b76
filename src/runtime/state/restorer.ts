import { setImmediate as nextTurn } from "node:timers/promises";
import { typeUrlOf } from "../../schema/message.ts";
import type { Logger } from "../../telemetry/logger.ts";
import { kindOf } from "../../xds/resource-parser.ts";
import type { Subscription, Transport, Update } from "../../xds/transport.ts";
import type { SavedGroup } from "./state-format.ts";

/** One type from one source, since it was first subscribed to. */
interface Feed {
  readonly source: string;
  readonly subscription: Subscription;
  /** The control plane has answered. */
  live: boolean;
  /** What the transport is given in place of the subscription. */
  readonly observed: Subscription;
  /** What the last restoring covered, with "*" for a wildcard. */
  offered: ReadonlySet<string>;
  scheduled: boolean;
}

export function groupKey(source: string, type: string): string {
  return `${type} ${source}`;
}

/** A watched file is its own saved state. */
export function isFile(source: string): boolean {
  return source.startsWith("file:");
}

function wantedBy(subscription: Subscription): string[] {
  return subscription.wildcard ? ["*", ...subscription.names()] : subscription.names();
}

/** Answers watches from saved groups, each until its control plane answers for that type. */
export class Restorer {
  readonly feeds = new Map<string, Feed>();
  /** The saved groups that nothing live has replaced. */
  readonly saved: Map<string, SavedGroup>;
  /** Updates, live or restored, that are half applied. */
  applying = 0;

  constructor(
    groups: readonly SavedGroup[],
    private readonly log: Logger,
    private readonly onFirstAnswer: () => void,
  ) {
    this.saved = new Map(groups.map((group) => [groupKey(group.source, group.type), group]));
  }

  wrap(transport: Transport, source: string): Transport {
    if (isFile(source)) return transport;
    const keys = new Set<string>();
    return {
      resubscribe: (subscription): void => {
        keys.add(groupKey(source, subscription.typeName));
        const feed = this.feedOf(source, subscription);
        transport.resubscribe(feed.observed);
        if (feed.scheduled || !this.saved.has(groupKey(source, subscription.typeName))) return;
        feed.scheduled = true;
        this.applying++;
        void this.restore(feed).finally(() => this.applying--);
      },
      hold: () => transport.hold(),
      close: (): void => {
        for (const key of keys) this.feeds.delete(key);
        transport.close();
      },
    };
  }

  private feedOf(source: string, subscription: Subscription): Feed {
    const key = groupKey(source, subscription.typeName);
    const known = this.feeds.get(key);
    if (known?.subscription === subscription) return known;
    const apply = async (update: Update): Promise<readonly string[]> => {
      if (!feed.live) this.onFirstAnswer();
      feed.live = true;
      this.saved.delete(key);
      this.applying++;
      try {
        return await subscription.apply(update);
      } finally {
        this.applying--;
      }
    };
    const prune = (): Iterable<string> => {
      const changed = subscription.prune();
      if (this.saved.has(key)) feed.offered = new Set(wantedBy(subscription).filter((name) => feed.offered.has(name)));
      return changed;
    };
    const overrides: Partial<Subscription> = { apply, prune };
    const observed = new Proxy(subscription, {
      get: (target, name) => Reflect.get(Object.hasOwn(overrides, name) ? overrides : target, name),
    });
    const feed: Feed = { source, subscription, observed, live: false, offered: new Set(), scheduled: false };
    this.feeds.set(key, feed);
    return feed;
  }

  private async restore(feed: Feed): Promise<void> {
    // One update answers all the watches that start together.
    await nextTurn();
    const { source, subscription, offered } = feed;
    feed.scheduled = false;
    const group = this.saved.get(groupKey(source, subscription.typeName));
    if (group === undefined) return;
    feed.offered = new Set(wantedBy(subscription));
    const isNew = (name: string): boolean => feed.offered.has(name) && !offered.has(name);
    const all = isNew("*");
    const type_url = typeUrlOf(group.type);
    const resources = [...group.resources].flatMap(([name, value]) => (all || isNew(name) ? { type_url, value } : []));
    const removed = group.absent.filter(isNew);
    if (!all && resources.length + removed.length === 0) return;
    const { version, savedAt } = group;
    const [reason, ...others] = await subscription.apply({ version, savedAt, resources, removed, complete: false });
    if (reason === undefined) return;
    this.log.warn(`${others.length + 1} saved ${kindOf(group.type)} resources cannot be used; the first: ${reason}`);
  }
}
