import { type ChildProcess, fork } from "node:child_process";
import type { Socket } from "node:net";
import { extname } from "node:path";
import type { Services } from "../../telemetry/services.ts";
import type { LocalQuota } from "../connection-quota.ts";
import type { PrimaryCalls, WorkerCalls } from "./calls.ts";
import { Channel } from "./channel.ts";

/** Longer than a filter may take to set up. */
const ANSWER_LIMIT_MS = 60_000;

/** The primary's side of one worker, from its start to its end. */
export class WorkerProcess {
  /** Resolves to how it ended. */
  readonly ended: Promise<string>;
  /** The listeners that it has warmed. */
  readonly serving = new Set<string>();
  /** By type. */
  versions: ReadonlyMap<string, string> = new Map();
  /** Updates wait for its word. */
  votes = false;
  /** It holds all that has been ACKed, and may take connections. */
  caughtUp = false;
  warmed = false;
  private readonly child: ChildProcess;
  private readonly channel: Channel<PrimaryCalls, WorkerCalls>;

  constructor(
    readonly id: number,
    private readonly services: Services,
    quota: LocalQuota,
    onProgress: () => void,
  ) {
    const entry = new URL(`./worker-main${extname(import.meta.url)}`, import.meta.url);
    const child = fork(entry, [String(id)], { serialization: "advanced", stdio: ["ignore", 1, 2, "ipc"] });
    this.child = child;
    // A process that could not be started has no channel, and reports that with `error` and `close`.
    const endpoint = child.connected ? child : { send: (): void => {}, on: (): void => {} };
    const counted = new Map<number, () => void>();
    this.channel = new Channel<PrimaryCalls, WorkerCalls>(endpoint, {
      ready: (): void => {
        this.warmed = true;
        onProgress();
      },
      serving: ({ name, serving }): void => {
        if (serving) this.serving.add(name);
        else this.serving.delete(name);
        onProgress();
      },
      count: ({ id, key, limit }) => new Promise((resolve) => counted.set(id, quota.take(key, limit, resolve))),
      log: ({ path, lines }): void => services.accessLogs?.relay(path, lines),
      uncount: (id): void => {
        counted.get(id)?.();
        counted.delete(id);
      },
    });
    child.on("error", (error) => services.log.error(`worker ${id}: ${error.message}`));
    this.ended = new Promise((resolve) => {
      child.once("close", (code, signal) => {
        this.votes = false;
        this.caughtUp = false;
        this.channel.close();
        for (const release of counted.values()) release();
        resolve(signal ?? `status ${code}`);
      });
    });
  }

  get pid(): number | undefined {
    return this.child.pid;
  }

  get ready(): boolean {
    return this.caughtUp && this.warmed;
  }

  /** Resolves to undefined if the worker ends first. One that fails, or does not answer in time, is ended. */
  async ask<Name extends keyof WorkerCalls>(
    call: Name,
    argument: Parameters<WorkerCalls[Name]>[0],
    socket?: Socket,
  ): Promise<{ result: Awaited<ReturnType<WorkerCalls[Name]>> } | undefined> {
    const limit = this.services.clock.after(ANSWER_LIMIT_MS, () => this.kill("it does not answer"));
    try {
      return { result: await this.channel.request(call, argument, socket) };
    } catch (error) {
      this.kill(String(error));
      await this.ended;
      return undefined;
    } finally {
      limit.cancel();
    }
  }

  /** Lets the requests in flight go on for a time, which may be zero. */
  async stop(drainMs: number, graceMs: number): Promise<void> {
    if (!this.caughtUp) this.child.kill("SIGKILL");
    const limit = this.services.clock.after(drainMs + graceMs, () => this.kill("it does not stop"));
    this.channel.request("stop", { drain: drainMs > 0 }).catch(() => {});
    await this.ended;
    limit.cancel();
  }

  private kill(reason: string): void {
    if (this.child.killed || !this.child.kill("SIGKILL")) return;
    this.services.log.error(`killing worker ${this.id}: ${reason}`);
  }
}
