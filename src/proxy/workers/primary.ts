import type { Socket } from "node:net";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import type { WorkersView, WorkerView } from "../../runtime/config-view.ts";
import { LingeringResources } from "../../runtime/state/lingering-resources.ts";
import type { Services } from "../../telemetry/services.ts";
import { sourceKeyOf } from "../../xds/config-source.ts";
import type { Replicas } from "../../xds/replicas.ts";
import type { Resource } from "../../xds/resource.ts";
import type { ResourceSource } from "../../xds/watch.ts";
import { withDrainDefaults } from "../drain-group.ts";
import type { HandOff } from "../listener-manager.ts";
import { type Commit, feedKey, type WorkerSetup } from "./calls.ts";
import { ConfigJournal } from "./config-journal.ts";
import { Dispatcher } from "./dispatcher.ts";
import { HostReports } from "./host-reports.ts";
import { WorkerPool } from "./worker-pool.ts";
import type { WorkerProcess } from "./worker-process.ts";
import { WorkerStats } from "./worker-stats.ts";

/** Joins the primary's runtime to the workers: its config and its connections go to them. */
export class Primary implements Replicas, HandOff, WorkersView {
  /** Resolves once every worker has warmed. */
  readonly whenReady: Promise<void>;
  readonly findings: WorkersView["findings"];
  readonly usage: WorkersView["usage"];
  readonly stats: WorkerStats;
  private readonly pool: WorkerPool;
  private readonly journal = new ConfigJournal(() => this.publishSoon());
  private readonly dispatcher = new Dispatcher(() => this.pool.living());
  private readonly lingering: LingeringResources;
  private readonly listening = new Set<string>();
  private versions: ReadonlyMap<string, string> = new Map();
  private scheduled: NodeJS.Immediate | undefined;
  private wasReady = false;
  private announceReady: () => void = () => {};

  constructor(
    size: number,
    private readonly setup: WorkerSetup,
    private readonly services: Services,
    clusterNamed: (name: string) => Resource<unknown> | undefined,
  ) {
    this.lingering = new LingeringResources(clusterNamed);
    this.pool = new WorkerPool(size, services, {
      onStart: (worker, isReplacement) => void this.catchUp(worker, isReplacement),
      onProgress: () => this.onProgress(),
    });
    const living = (): WorkerProcess[] => this.pool.living();
    this.findings = new HostReports(living, services.clock, (worker) => worker.ask("findings", undefined));
    this.usage = new HostReports(living, services.clock, (worker) => worker.ask("hostUsage", undefined));
    this.stats = new WorkerStats(() => this.pool.living(), services.clock);
    this.whenReady = new Promise((resolve) => {
      this.announceReady = resolve;
    });
  }

  get ready(): boolean {
    return this.wasReady && this.pool.living().some(({ caughtUp }) => caughtUp);
  }

  list(): WorkerView[] {
    return this.pool.describe();
  }

  /** Gives the source through which everything must be watched. */
  observe(source: ResourceSource): ResourceSource {
    return this.lingering.observe(this.journal.observe(source));
  }

  start(): void {
    this.pool.start();
  }

  /** Resolves once the workers have what the admin port has set in this process. */
  async shareState(workers = this.pool.living()): Promise<void> {
    const { server, log } = this.services;
    await Promise.all(workers.map((worker) => worker.ask("adoptState", { server, logLevel: log.level })));
  }

  shutDown(): Promise<void> {
    return this.pool.stop(withDrainDefaults(this.setup).drainTimeMs);
  }

  close(): Promise<void> {
    return this.pool.stop(0);
  }

  async review(typeName: string, sourceKey: string, changed: Resource<unknown>[]): Promise<Map<string, string>> {
    const refusals = new Map<string, string>();
    if (changed.length === 0) return refusals;
    // A worker learns of a type from the resources that refer to it.
    if (this.scheduled !== undefined) void this.publish();
    const resources = new Map(changed.map(({ name, bytes, version }) => [name, { bytes, version }]));
    const voters = this.pool.living().filter(({ votes }) => votes);
    await Promise.all(
      voters.map(async (worker) => {
        const answer = await worker.ask("review", { feed: feedKey(typeName, sourceKey), resources });
        for (const [name, reason] of answer?.result ?? []) refusals.set(name, `worker ${worker.id}: ${reason}`);
      }),
    );
    return refusals;
  }

  follow(typeName: string, sourceKey: string, version: string | undefined): Promise<void> {
    if (version !== undefined) this.versions = new Map(this.versions).set(typeName, version);
    this.lingering.sweep();
    return this.publish(feedKey(typeName, sourceKey));
  }

  accept(listener: string, info: ConnectionInfo, socket: Socket): void {
    void this.dispatcher.dispatch({ listener, info, socket });
  }

  setListening(listener: string, listening: boolean): void {
    if (listening) this.listening.add(listener);
    else this.listening.delete(listener);
    this.publishSoon();
  }

  private publishSoon(): void {
    this.scheduled ??= setImmediate(() => void this.publish());
  }

  /** Resolves once the changes so far are in use by every worker but those that are still catching up. */
  private async publish(ends?: string): Promise<void> {
    clearImmediate(this.scheduled);
    this.scheduled = undefined;
    this.dispatcher.review(this.listening);
    const feeds = this.journal.takeChanges();
    await Promise.all(
      this.pool.living().map((worker) => {
        const committed = this.commit(worker, feeds, ends);
        return worker.votes ? committed : undefined;
      }),
    );
  }

  private async commit(worker: WorkerProcess, feeds: Commit["feeds"], ends?: string): Promise<boolean> {
    const { versions } = this;
    const answer = await worker.ask("commit", { feeds, ends, listening: new Set(this.listening) });
    if (answer !== undefined) worker.versions = versions;
    return answer !== undefined;
  }

  private async catchUp(worker: WorkerProcess, isReplacement: boolean): Promise<void> {
    worker.votes = !isReplacement;
    void worker.ask("start", this.setup);
    void this.shareState([worker]);
    if (!(await this.commit(worker, this.everything()))) return;
    worker.votes = true;
    // Behind this commit lie all the updates that were ACKed without the worker.
    worker.caughtUp = await this.commit(worker, new Map());
    this.onProgress();
  }

  /** Removed clusters that routes still use are included, and the next commit removes them as it did elsewhere. */
  private everything(): Commit["feeds"] {
    const feeds = this.journal.everything();
    this.lingering.sweep();
    for (const { typeName, source, resource } of this.lingering.all()) {
      const { name, bytes, version } = resource;
      const states = feeds.get(feedKey(typeName, sourceKeyOf(source)))?.states;
      if (states === undefined || states.has(name)) continue;
      states.set(name, { bytes, version });
      this.journal.repeat(typeName, source, name);
    }
    return feeds;
  }

  private onProgress(): void {
    this.dispatcher.review(this.listening);
    this.wasReady ||= this.pool.allReady;
    if (this.wasReady) this.announceReady();
  }
}
