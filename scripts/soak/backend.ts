import { fileURLToPath } from "node:url";
import type { Program } from "../bench/program.ts";
import type { Rig } from "../bench/rig.ts";

const MAIN = fileURLToPath(new URL("backend-main.ts", import.meta.url));

export interface BackendPorts {
  http1: number;
  http2: number;
  tcp: number;
}

/** An echo server in a process of its own, which comes back on the same ports after a kill. */
export class Backend {
  #program: Program | undefined;

  private constructor(
    private readonly rig: Rig,
    private readonly number: number,
    readonly ports: BackendPorts,
  ) {}

  static async start(rig: Rig, number: number): Promise<Backend> {
    const ports = { http1: await rig.freePort(), http2: await rig.freePort(), tcp: await rig.freePort() };
    const backend = new Backend(rig, number, ports);
    await backend.restart();
    return backend;
  }

  async restart(): Promise<void> {
    await this.#program?.stop();
    const args = [this.number, this.ports.http1, this.ports.http2, this.ports.tcp].map(String);
    const program = this.rig.start([process.execPath, "--import", import.meta.resolve("tsx"), MAIN, ...args], "both");
    this.#program = program;
    await program.until("it listened", () => program.stdout !== "", 20);
  }
}
