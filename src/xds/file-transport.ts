import { dirname } from "node:path";
import type { Schema } from "../schema/schema.ts";
import { messageOf } from "../telemetry/logger.ts";
import type { Services } from "../telemetry/services.ts";
import { ChangeWatcher, stampOf } from "./change-watcher.ts";
import type { FileSource } from "./config-source.ts";
import { describeRejection } from "./rejections.ts";
import { kindOf } from "./resource-parser.ts";
import { type ResponseFile, readResponseFile } from "./response-file.ts";
import { TimeSlice } from "./time-slice.ts";
import type { Subscription, Transport } from "./transport.ts";

/** Feeds the cache of one type from a watched file. */
export class FileTransport implements Transport {
  private watcher: ChangeWatcher<string | undefined> | undefined;
  /** Kept for names that are watched later. */
  private lastRead: ResponseFile | undefined;
  private lastProblem: string | undefined;
  private lastTurn: Promise<void> = Promise.resolve();
  private scheduled: NodeJS.Immediate | undefined;
  private wildcard = false;
  private closed = false;

  constructor(
    private readonly source: FileSource,
    private readonly schema: Schema,
    private readonly services: Services,
  ) {}

  resubscribe(subscription: Subscription): void {
    if (this.closed) return;
    this.scheduled ??= setImmediate(() => {
      void this.inTurn(subscription, () => {
        this.scheduled = undefined;
        return this.followWatches(subscription);
      });
    });
  }

  /** A file is told nothing, so there is nothing to keep back. */
  hold(): () => void {
    return (): void => {};
  }

  close(): void {
    this.closed = true;
    clearImmediate(this.scheduled);
    this.watcher?.close();
  }

  private inTurn(subscription: Subscription, work: () => Promise<void>): Promise<void> {
    this.lastTurn = this.lastTurn
      .then(() => (this.closed ? undefined : work()))
      .catch((error: unknown) => this.report(subscription, messageOf(error)));
    return this.lastTurn;
  }

  private async followWatches(subscription: Subscription): Promise<void> {
    const named = [...subscription.prune()].some((name) => subscription.hasName(name));
    const grew = named || (subscription.wildcard && !this.wildcard);
    this.wildcard = subscription.wildcard;
    if (this.watcher === undefined) await this.start(subscription);
    else if (grew) await this.deliver(subscription);
  }

  private async start(subscription: Subscription): Promise<void> {
    const { path, watchedDirectory, pollMs } = this.source;
    const stamp = await stampOf(path);
    if (this.closed) return;
    this.watcher = new ChangeWatcher(stamp, this.services.clock, {
      directories: [...new Set([dirname(path), watchedDirectory ?? dirname(path)])],
      pollMs,
      look: () => stampOf(path),
      onChange: () => this.inTurn(subscription, () => this.load(subscription)),
      onError: (error) => this.report(subscription, messageOf(error)),
    });
    await this.load(subscription);
  }

  private async load(subscription: Subscription): Promise<void> {
    this.lastProblem = undefined;
    try {
      this.lastRead = await readResponseFile(this.source.path, this.schema, new TimeSlice(this.services.clock));
    } catch (error) {
      this.report(subscription, messageOf(error));
      if (this.lastRead !== undefined) return;
    }
    await this.deliver(subscription);
  }

  private async deliver(subscription: Subscription): Promise<void> {
    if (this.closed) return;
    const names = subscription.names();
    if (this.lastRead === undefined) return subscription.fail(this.lastProblem ?? "");
    const reasons = await subscription.apply({ ...this.lastRead, removed: [], complete: true, asked: names });
    if (reasons.length > 0) this.report(subscription, describeRejection(reasons));
  }

  private report({ typeName }: Subscription, problem: string): void {
    if (this.closed || problem === this.lastProblem) return;
    this.lastProblem = problem;
    this.services.log.warn(`rejected ${kindOf(typeName)} config, and the last good stays: ${problem}`);
  }
}
