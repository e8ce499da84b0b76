import { spawn } from "node:child_process";
import { onTestFailed, onTestFinished } from "vitest";
import { ROOT } from "./paths.ts";

/** A process that ends with the current test, and whose output is shown if the test fails. */
export class Child {
  stdout = "";
  stderr = "";
  /** Resolves to the exit code, or to null after a fatal signal. */
  readonly exited: Promise<number | null>;
  readonly #process;

  constructor(command: string, args: string[], options = {}) {
    this.#process = spawn(command, args, { cwd: ROOT, stdio: ["ignore", "pipe", "pipe"], ...options });
    this.#process.stdout.setEncoding("utf8").on("data", (text) => {
      this.stdout += text;
    });
    this.#process.stderr.setEncoding("utf8").on("data", (text) => {
      this.stderr += text;
    });
    this.#process.on("error", (error) => {
      this.stderr += error.message;
    });
    this.exited = new Promise((resolve) => this.#process.on("close", resolve));
    onTestFinished(async () => void (await this.stop("SIGKILL")));
    onTestFailed(() => {
      if (this.stderr !== "") console.error(`${[command, ...args].join(" ")}\n${this.stderr.slice(-4000)}`);
    });
  }

  get running() {
    return this.#process.exitCode === null && this.#process.signalCode === null;
  }

  stop(signal: NodeJS.Signals) {
    this.#process.kill(signal);
    return this.exited;
  }
}
