import type { Socket } from "node:net";
import type { ConnectionInfo } from "../../http/stream-info.ts";
import type { WorkerProcess } from "./worker-process.ts";

/** As much as a kernel's backlog holds by default. */
const MAX_WAITING = 4096;

/** Accepted, and not read from. */
export type Connection = Readonly<{ listener: string; info: ConnectionInfo; socket: Socket }>;

/** Deals each listener's connections to the workers in turn. */
export class Dispatcher {
  private readonly turns = new Map<string, number>();
  /** No worker serves their listener yet. */
  private waiting: Connection[] = [];

  constructor(private readonly workers: () => readonly WorkerProcess[]) {}

  async dispatch(connection: Connection): Promise<void> {
    const { listener, info, socket } = connection;
    const able = this.workers().filter(({ caughtUp, serving }) => caughtUp && serving.has(listener));
    const turn = this.turns.get(listener) ?? 0;
    const worker = able[turn % able.length];
    if (worker === undefined) {
      if (this.waiting.length < MAX_WAITING) this.waiting.push(connection);
      else socket.destroy();
      return;
    }
    this.turns.set(listener, turn + 1);
    // A worker answers before it reads, so a connection that got no answer is whole, and can go to another.
    if (await worker.ask("accept", { listener, info }, socket)) socket.destroy();
    else await this.dispatch(connection);
  }

  /** Workers or listeners have changed. */
  review(listening: ReadonlySet<string>): void {
    const { waiting } = this;
    this.waiting = [];
    for (const name of this.turns.keys()) if (!listening.has(name)) this.turns.delete(name);
    for (const connection of waiting) {
      if (listening.has(connection.listener)) void this.dispatch(connection);
      else connection.socket.destroy();
    }
  }
}
