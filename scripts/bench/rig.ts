import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { BENCH_CACHE } from "./peers.ts";
import type { Cores } from "./proc.ts";
import { Program } from "./program.ts";

export interface Settings {
  seconds: number;
  dist: string;
  nodeArgs: string[];
  cores: Cores;
}

/** The files, ports and processes of one row. */
export class Rig {
  readonly settings: Settings;
  readonly folder = mkdtempSync(join(tmpdir(), "nuncio-bench-"));
  readonly #programs: Program[] = [];
  readonly #ports = new Set<number>();
  readonly #shared = new Map<unknown, unknown>();
  #files = 0;

  constructor(settings: Settings) {
    this.settings = settings;
  }

  start(command: string[], cores: keyof Cores, stopSignal?: NodeJS.Signals): Program {
    const program = new Program(command, { cores: this.settings.cores[cores], cwd: BENCH_CACHE, stopSignal });
    this.#programs.push(program);
    return program;
  }

  /** Calls `make` once, however many contenders ask. */
  shared<T>(make: (rig: Rig) => T): T {
    if (!this.#shared.has(make)) this.#shared.set(make, make(this));
    return this.#shared.get(make) as T;
  }

  /** Returns the path of a new file. */
  write(name: string, content: string | Buffer): string {
    const path = join(this.folder, `${this.#files++}-${name}`);
    writeFileSync(path, content);
    return path;
  }

  async freePort(): Promise<number> {
    const server = createServer().listen(0, "127.0.0.1");
    await once(server, "listening");
    const { port } = server.address() as AddressInfo;
    await once(server.close(), "close");
    if (this.#ports.has(port)) return this.freePort();
    this.#ports.add(port);
    return port;
  }

  async close(): Promise<void> {
    for (const program of this.#programs.toReversed()) await program.stop();
    this.abandon();
  }

  /** For an exit that cannot wait. */
  abandon(): void {
    for (const program of this.#programs) program.signal("SIGKILL");
    rmSync(this.folder, { recursive: true, force: true });
  }
}
