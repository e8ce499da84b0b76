import type { Metadata, StatusObject } from "@grpc/grpc-js";
import type { FlowControl } from "../../http/exchange.ts";

export interface CallListener {
  onReceiveMetadata(metadata: Metadata): void;
  onReceiveMessage(message: Buffer): void;
  onReceiveStatus(status: StatusObject): void;
}

/**
 * What has arrived for one call, handed to grpc-js as fast as it asks. That is done on a stack of its own, so that the
 * engine neither catches what the application throws nor is entered twice.
 */
export class CallInbox {
  readonly messages: Buffer[] = [];
  private metadata: Metadata | undefined = undefined;
  private status: StatusObject | undefined = undefined;
  private wanted = false;
  private scheduled = false;
  private paused = false;
  private closed = false;

  constructor(
    private readonly listener: CallListener,
    private readonly source: FlowControl,
  ) {}

  begin(metadata: Metadata): void {
    this.metadata = metadata;
    this.schedule();
  }

  want(): void {
    this.wanted = true;
    if (this.paused || this.messages.length > 0) this.schedule();
  }

  /** The status follows the messages that wait. */
  end(status: StatusObject): void {
    this.status = status;
    this.schedule();
  }

  /** For a call whose status grpc-js has decided itself. */
  close(): void {
    this.closed = true;
    this.messages.length = 0;
  }

  schedule(): void {
    if (this.scheduled) return;
    this.scheduled = true;
    process.nextTick(() => this.deliver());
  }

  private deliver(): void {
    const { listener, messages, metadata } = this;
    this.scheduled = false;
    this.metadata = undefined;
    if (metadata !== undefined && !this.closed) listener.onReceiveMetadata(metadata);
    const message = this.wanted ? messages.shift() : undefined;
    if (message !== undefined) {
      this.wanted = false;
      listener.onReceiveMessage(message);
    }
    if (this.closed) return;
    const backlog = messages.length > 0;
    if (this.status === undefined) this.setPaused(backlog);
    else if (!backlog) {
      this.closed = true;
      listener.onReceiveStatus(this.status);
    }
  }

  private setPaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    if (paused) this.source.pause();
    else this.source.resume();
  }
}
