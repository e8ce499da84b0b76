import type { Serializable } from "node:child_process";
import { Socket } from "node:net";
import { messageOf } from "../../telemetry/logger.ts";

/** What one end offers the other. Arguments and results must survive a structured clone. */
type Calls<Api> = { [Name in keyof Api]: (argument: never, socket?: Socket) => unknown };

type Packet =
  | Readonly<{ id: number; call: string; argument: unknown }>
  | Readonly<{ id: number; result?: unknown; error?: string }>;

/** A child process as its parent sees it, or the parent as the child does. */
export interface Endpoint {
  send(packet: Serializable, socket: Socket | undefined, options: { keepOpen: true }, done: () => void): unknown;
  on(event: "message", listener: (packet: unknown, handle: unknown) => void): unknown;
}

/** Requests and replies, both ways, between the primary and one worker. Requests arrive in order. */
export class Channel<Local extends Calls<Local>, Remote extends Calls<Remote>> {
  private readonly unanswered = new Map<number, { resolve(result: unknown): void; reject(error: Error): void }>();
  private nextId = 0;
  private closed = false;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly local: Local,
  ) {
    endpoint.on("message", (packet, handle) => {
      this.receive(packet as Packet, handle instanceof Socket ? handle : undefined);
    });
  }

  /** Rejects if the other end throws or is gone. A socket is copied, so the caller still has to destroy its own. */
  request<Name extends keyof Remote & string>(
    call: Name,
    argument: Parameters<Remote[Name]>[0],
    socket?: Socket,
  ): Promise<Awaited<ReturnType<Remote[Name]>>> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw new Error("the process has ended");
      const id = this.nextId++;
      this.send({ id, call, argument }, socket);
      this.unanswered.set(id, { resolve, reject });
    });
  }

  /** The other process has ended. */
  close(): void {
    this.closed = true;
    for (const { reject } of this.unanswered.values()) reject(new Error("the process has ended"));
    this.unanswered.clear();
  }

  private receive(packet: Packet, socket: Socket | undefined): void {
    if ("call" in packet) {
      void this.answer(packet.id, packet.call as keyof Local, packet.argument, socket);
      return;
    }
    const request = this.unanswered.get(packet.id);
    this.unanswered.delete(packet.id);
    if (packet.error === undefined) request?.resolve(packet.result);
    else request?.reject(new Error(packet.error));
  }

  private async answer(id: number, call: keyof Local, argument: unknown, socket: Socket | undefined): Promise<void> {
    try {
      this.send({ id, result: await this.local[call](argument as never, socket) });
    } catch (error) {
      this.send({ id, error: messageOf(error) });
    }
  }

  private send(packet: Packet, socket?: Socket): void {
    // Node would otherwise track the socket's server in both processes for as long as they live.
    if (socket !== undefined) Object.assign(socket, { server: null });
    // A write fails only when the other process is ending, which `close` deals with.
    this.endpoint.send(packet, socket, { keepOpen: true }, () => {});
  }
}
