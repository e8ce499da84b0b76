import { type ChildProcess, spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";

const WAIT_LIMIT_MS = 120_000;
const STOP_LIMIT_MS = 10_000;

export interface Launch {
  /** A list as taskset takes it. Every thread and child inherits it. */
  cores: string;
  cwd: string;
  stopSignal?: NodeJS.Signals;
}

/** A child process, pinned to its cores from its first instruction. */
export class Program {
  stdout = "";
  readonly startedAt = performance.now();
  readonly #name: string;
  readonly #child: ChildProcess;
  readonly #exited: Promise<number | null>;
  readonly #stopSignal: NodeJS.Signals;
  #stderr = "";

  constructor(command: string[], { cores, cwd, stopSignal = "SIGKILL" }: Launch) {
    this.#name = command.join(" ");
    this.#stopSignal = stopSignal;
    this.#child = spawn("taskset", ["-c", cores, ...command], { cwd, stdio: ["ignore", "pipe", "pipe"] });
    this.#child.stdout?.setEncoding("utf8").on("data", (text: string) => {
      this.stdout += text;
    });
    this.#child.stderr?.setEncoding("utf8").on("data", (text: string) => {
      this.#stderr = (this.#stderr + text).slice(-2000);
    });
    this.#child.on("error", (error) => {
      this.#stderr += error.message;
    });
    this.#exited = new Promise((resolve) => this.#child.on("close", resolve));
  }

  get pid(): number {
    if (this.#child.pid === undefined || !this.#running) throw this.#failure("is not running");
    return this.#child.pid;
  }

  /** Resolves to the output of a program that ends by itself. */
  async output(): Promise<string> {
    if ((await this.#exited) !== 0) throw this.#failure("failed");
    return this.stdout;
  }

  async until(what: string, holds: () => boolean | Promise<boolean>, intervalMs = 2): Promise<void> {
    const deadline = performance.now() + WAIT_LIMIT_MS;
    while (!(await holds())) {
      if (!this.#running) throw this.#failure(`ended before ${what}`);
      if (performance.now() > deadline) throw this.#failure(`timed out before ${what}`);
      await sleep(intervalMs);
    }
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  async stop(): Promise<void> {
    this.signal(this.#stopSignal);
    const timer = setTimeout(() => this.signal("SIGKILL"), STOP_LIMIT_MS);
    await this.#exited;
    clearTimeout(timer);
  }

  get #running(): boolean {
    return this.#child.exitCode === null && this.#child.signalCode === null;
  }

  #failure(problem: string): Error {
    return new Error(`${this.#name} ${problem}\n${this.#stderr}`.trim());
  }
}
