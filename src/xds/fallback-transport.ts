import type { Logger } from "../telemetry/logger.ts";
import type { Subscription, Transport, Update } from "./transport.ts";

type ServerTransport = Transport & Readonly<{ open: boolean }>;

/** `onFailure` is called whenever a stream ends with no response. */
export type Dial = (onFailure: () => void) => ServerTransport;

interface Link {
  readonly transport: ServerTransport;
  readonly views: Map<Subscription, ServerView>;
  failed: boolean;
}

/**
 * Several servers in order of priority, as in gRFC A71. The next is called when the last in use is unreachable and
 * something that is watched is not cached. Those before it are still tried, and the first to answer takes over.
 */
export class FallbackTransport implements Transport {
  private readonly links: Link[] = [];
  private readonly subscriptions = new Set<Subscription>();
  /** For each hold, what releases it on each link. */
  private readonly holds = new Set<(() => void)[]>();

  constructor(
    private readonly servers: readonly Dial[],
    private readonly log: Logger,
  ) {
    this.dialNext();
  }

  resubscribe(subscription: Subscription): void {
    this.subscriptions.add(subscription);
    for (const link of this.links) link.transport.resubscribe(this.viewOf(link, subscription));
    this.fallBackIfNeeded();
  }

  hold(): () => void {
    const releases = this.links.map(({ transport }) => transport.hold());
    this.holds.add(releases);
    return (): void => {
      this.holds.delete(releases);
      for (const release of releases) release();
    };
  }

  close(): void {
    for (const { transport } of this.links.splice(0)) transport.close();
  }

  private dialNext(): void {
    const dial = this.servers[this.links.length];
    if (dial === undefined) return;
    const transport = dial(() => {
      link.failed = true;
      this.fallBackIfNeeded();
    });
    const link: Link = { transport, views: new Map(), failed: false };
    for (const { views } of this.links) for (const view of views.values()) view.disown();
    this.links.push(link);
    for (const releases of this.holds) releases.push(transport.hold());
    for (const subscription of this.subscriptions) transport.resubscribe(this.viewOf(link, subscription));
  }

  private fallBackIfNeeded(): void {
    const last = this.links.at(-1);
    if (!last?.failed || last.transport.open || this.links.length === this.servers.length) return;
    if (![...this.subscriptions].some((subscription) => subscription.awaitsAnswer)) return;
    this.log.warn(`falling back to xds_servers[${this.links.length}]`);
    this.dialNext();
  }

  private onAnswer(link: Link): void {
    link.failed = false;
    const index = this.links.indexOf(link);
    if (index === -1 || index === this.links.length - 1) return;
    this.log.info(`returning to xds_servers[${index}]`);
    for (const { transport } of this.links.splice(index + 1)) transport.close();
    for (const view of link.views.values()) link.transport.resubscribe(view);
  }

  private viewOf(link: Link, subscription: Subscription): ServerView {
    const view =
      link.views.get(subscription) ??
      new ServerView(subscription, {
        onAnswer: () => this.onAnswer(link),
        prune: () => this.prune(link, subscription),
      });
    link.views.set(subscription, view);
    return view;
  }

  /** Only the server in use knows when it is safe to forget a resource. The others are told what it forgot. */
  private prune(pruner: Link, subscription: Subscription): void {
    if (pruner !== this.links.at(-1)) return;
    const changed = [...subscription.prune()];
    for (const link of this.links) {
      const view = this.viewOf(link, subscription);
      for (const name of changed) view.changed.add(name);
      if (link !== pruner) link.transport.resubscribe(view);
    }
  }
}

/** A subscription as one server sees it. One server's versions mean nothing to another. */
class ServerView implements Subscription {
  changed = new Set<string>();
  private ownsVersions = false;

  constructor(
    private readonly shared: Subscription,
    private readonly hooks: Readonly<{ onAnswer(): void; prune(): void }>,
  ) {}

  get typeName(): string {
    return this.shared.typeName;
  }

  get listedInFull(): boolean {
    return this.shared.listedInFull;
  }

  get wildcard(): boolean {
    return this.shared.wildcard;
  }

  get version(): string | undefined {
    return this.ownsVersions ? this.shared.version : undefined;
  }

  get busy(): boolean {
    // An update from another server does not change what this one is told, and would not wake its transport.
    return this.ownsVersions && this.shared.busy;
  }

  get awaitsAnswer(): boolean {
    return this.shared.awaitsAnswer;
  }

  disown(): void {
    this.ownsVersions = false;
  }

  names(): string[] {
    return this.shared.names();
  }

  hasName(name: string): boolean {
    return this.shared.hasName(name);
  }

  resourceVersions(): Map<string, string> {
    const versions = this.shared.resourceVersions();
    return this.ownsVersions ? versions : new Map([...versions.keys()].map((name) => [name, ""]));
  }

  prune(): Iterable<string> {
    this.hooks.prune();
    const { changed } = this;
    this.changed = new Set();
    return changed;
  }

  async apply(update: Update): Promise<readonly string[]> {
    this.hooks.onAnswer();
    const errors = await this.shared.apply(update);
    this.ownsVersions ||= errors.length === 0;
    return errors;
  }

  leftOut(names: Iterable<string>): void {
    this.shared.leftOut(names);
  }

  fail(reason: string): void {
    this.shared.fail(reason);
  }
}
